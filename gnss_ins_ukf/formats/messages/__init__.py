"""ROS messages to and from records, for rclpy and bags alike."""
