"""A real-time cardiac monitor for chest wearables and digital stethoscopes.

Research software, not a medical device.
"""

__version__ = "0.1.0"
