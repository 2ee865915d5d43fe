"""What the live page is sent. None of it is worked out while no browser asks."""
