"""Where plates stop: text goes in, and a keyed pseudonym that is the same at every site of a deployment comes out."""

import hmac
import os
import secrets
import unicodedata
from pathlib import Path

from wayside.errors import WaysideError
from wayside.text import read_bytes

# Two of a million plates collide with a chance of 3 in 100 million.
PSEUDONYM_BYTES = 8
# There are few enough plates to try them all, so the key is all that protects them.
MIN_KEY_BYTES = 16

# Characters that cameras confuse, and Cyrillic and Greek letters that look Latin. Changing this changes pseudonyms.
_LOOK_ALIKES = str.maketrans(
    "OQDIZSBG" + "\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0423\u0425"
    "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7",
    "00012586" + "A8EKMH0PCTYX" + "A8E2H1KMN0PTYX",
)


def fold(plate: str) -> str:
    """Upper-case letters and digits only, without accents, and with each set of look-alikes made one character."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", plate).upper())).translate(_LOOK_ALIKES)


def pseudonym(key: bytes, folded: str) -> str:
    """The start of HMAC-SHA-256, in hex."""
    return hmac.digest(key, folded.encode(), "sha256")[:PSEUDONYM_BYTES].hex()


def read_key(path: Path) -> bytes:
    key = read_bytes(path, limit=2**20).removeprefix(b"\xef\xbb\xbf").strip()
    if len(key) < MIN_KEY_BYTES:
        raise WaysideError(
            f"a plate key needs {MIN_KEY_BYTES} characters or more; make one with wayside agent new-key", path
        )
    return key


def write_new_key(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise WaysideError(
            "exists already; a new key would change every pseudonym, so move it aside first", path
        ) from None
    with os.fdopen(descriptor, "w") as file:
        file.write(secrets.token_hex(32) + "\n")
