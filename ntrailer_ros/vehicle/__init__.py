"""The vehicle's description: types, reading, validation and URDF."""
