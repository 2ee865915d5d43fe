"""Whatever yields frames: sensors, recordings and the simulator."""
