"""Flushes the collection and loads it again, so that no contender shares its turn with that: python settle.py PORT"""

import sys

from pymilvus import MilvusClient

client = MilvusClient(f"http://127.0.0.1:{sys.argv[1]}")
client.flush("bench")
client.release_collection("bench")
client.load_collection("bench")
