"""UBX and RTCM 3 byte streams. `stream.ReceiverDecoder` is the way in.

Decoded by hand because the libraries are too slow for a live node: pyubx2 and pyrtcm set a Python
attribute for every field, and pyubx2 leaves subframes as words. The tests use both as oracles.
"""
