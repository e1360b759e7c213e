# For tests only: the fields of PX4's message that the link sets.
uint32 MESSAGE_VERSION = 0
uint64 timestamp
float64 param5
float64 param6
float32 param7
uint32 command
uint8 target_system
uint8 source_system
bool from_external
