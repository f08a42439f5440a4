"""Making secrets, hashing them for storage, and keeping them out of logs."""

import base64
import hashlib
import re
import secrets

_SECRET = re.compile(r"(lck_|lcs_|whsec_)[A-Za-z0-9+/=_-]{16,}")
_URL_PASSWORD = re.compile(r"(://[^/\s:@]*:)[^/\s]+(?=@)")
_PASSWORD_OPTION = re.compile(r"(\bpassword=)[^\s&\"'\\]+", re.IGNORECASE)


def new_key() -> str:
    return "lck_" + secrets.token_hex(24)


def new_cookie() -> str:
    return "lcs_" + secrets.token_hex(24)


def new_signing_secret() -> str:
    """In the form that Standard Webhooks libraries take."""
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def digest(secret: str) -> str:
    # A slow, salted hash protects guessable passwords. These hold 192 random bits, so a fast one
    # is as safe, and lets a key be found by index on every request.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def redact(text: str) -> str:
    """`text` without keys, cookies, signing secrets and the passwords of connection strings."""
    for pattern in (_SECRET, _URL_PASSWORD, _PASSWORD_OPTION):
        text = pattern.sub(r"\1***", text)
    return text
