"""Where plates stop: text goes in, and a keyed pseudonym that is the same at every site of a deployment comes out."""

import functools
import hmac
import unicodedata

# Two of a million plates collide with a chance of 3 in 100 million.
PSEUDONYM_BYTES = 8

# Characters that cameras confuse, and Cyrillic and Greek letters that look Latin. Changing this changes pseudonyms.
_LOOK_ALIKES = str.maketrans(
    "OQDIZSBG" + "\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0423\u0425"
    "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7",
    "00012586" + "A8EKMH0PCTYX" + "A8E2H1KMN0PTYX",
)


def fold(plate: str) -> str:
    """Upper-case letters and digits only, without accents, and with each set of look-alikes made one character."""
    if plate.isascii() and plate.isalnum():
        return plate.upper().translate(_LOOK_ALIKES)
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", plate).upper())).translate(_LOOK_ALIKES)


def pseudonym(key: bytes, folded: str) -> str:
    """The start of HMAC-SHA-256, in hex."""
    keyed_hash = _keyed_hash(key).copy()
    keyed_hash.update(folded.encode())
    return keyed_hash.digest()[:PSEUDONYM_BYTES].hex()


@functools.lru_cache(2)
def _keyed_hash(key: bytes) -> hmac.HMAC:
    """Setting one up takes longer than hashing a plate."""
    return hmac.new(key, digestmod="sha256")


def fingerprint(key: bytes) -> str:
    """Tells whether two sites use one key, and nothing of it. No folded plate has small letters or a space."""
    return pseudonym(key, "key fingerprint")[:8]
