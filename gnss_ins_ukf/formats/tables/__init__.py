"""CSV files of IMU samples, wheel speeds and tracks."""
