"""What a calibration is made of: its quantities, their residuals, and their standard errors."""
