uint32 week
float64 tow
