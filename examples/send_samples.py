"""A feed for doastream that needs only pyzmq and msgpack: one source at 20°, for five seconds.

python examples/send_samples.py tcp://127.0.0.1:5555
doastream run tcp://127.0.0.1:5555 --spacing 0.5
"""

import cmath
import math
import random
import struct
import sys
import time

import msgpack
import zmq

CHANNELS, RATE_HZ, BLOCK = 4, 2000, 100
address = sys.argv[1]
seconds = float(sys.argv[2]) if len(sys.argv) > 2 else 5


def snapshot():
    signal = cmath.rect(1, random.uniform(0, 2 * math.pi))
    for m in range(CHANNELS):
        value = signal * cmath.exp(1j * math.pi * m * math.sin(math.radians(20)))
        yield value.real + random.gauss(0, 0.1)
        yield value.imag + random.gauss(0, 0.1)


with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
    socket.bind(address)
    socket.recv()  # a subscription: someone is listening
    topic = b"samples/default\0"
    common = {"v": 1, "stream": "default", "session": f"{random.getrandbits(48):x}"}
    blocks = round(seconds * RATE_HZ / BLOCK)
    for seq in range(blocks):
        values = [value for _ in range(BLOCK) for value in snapshot()]
        header = {"kind": "samples", "seq": seq, "start": seq * BLOCK, "dtype": "cf32"}
        header |= common | {"channels": CHANNELS, "sample_rate_hz": RATE_HZ}
        payload = struct.pack(f"<{len(values)}f", *values)
        socket.send_multipart([topic, msgpack.packb(header), payload])
        time.sleep(BLOCK / RATE_HZ)  # as a device would
    socket.send_multipart([topic, msgpack.packb(common | {"kind": "end", "seq": blocks})])
