"""Every seed, derived from the config's seed, its purpose and the replication's index."""

import hashlib


def derive_seed(seed: int, purpose: str, replication: int, attempt: int = 0) -> int:
    """31 bits, which Stan, R and NumPy all accept; a hash, so no library release can change it."""
    text = f"{seed}/{purpose}/{replication}/{attempt}"
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=4).digest(), "big") >> 1
