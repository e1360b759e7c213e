"""UBX and RTCM 3 byte streams. `stream.ReceiverDecoder` is the way in.

Decoded by hand because the libraries are too slow for a live node: for one multi-band epoch pyubx2
took 26 ms of CPU and pyrtcm 22 ms, and pyubx2 leaves subframes as words. The tests use both as
oracles.
"""
