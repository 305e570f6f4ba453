"""The Kalman filter of the hitch angles: its model, and its steps in Python and in C."""
