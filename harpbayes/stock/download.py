"""Downloads one file, trying again where that may help, and says why it could not."""

import hashlib
import time

from harpbayes.base import limits

_PAUSES = (0.5, 1.0, 2.0)
_TIMEOUT_SECONDS = 20
# Besides the server's own errors, from 500 up: a time-out, and too many requests.
_PASSING = (408, 429)


class DownloadError(Exception):
    """Its text is the reason. One that is `lasting` would only happen again."""

    def __init__(self, reason: str, *, lasting: bool = False) -> None:
        super().__init__(reason)
        self.lasting = lasting


def checked(address: str, checksum: str) -> bytes:
    """The file at `address`, which must have this SHA-256."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            return _once(address, checksum)
        except DownloadError as error:
            if error.lasting:
                raise
            reason = str(error)
    raise DownloadError(f"in {len(_PAUSES) + 1} tries, {reason}")


def _once(address: str, checksum: str) -> bytes:
    import requests

    contents = b""
    try:
        with requests.get(address, timeout=_TIMEOUT_SECONDS, stream=True) as answer:
            status = answer.status_code
            if not answer.ok:
                lasting = status < 500 and status not in _PASSING
                reason = f"the server answered {status} {answer.reason}"
                raise DownloadError(reason, lasting=lasting)
            for chunk in answer.iter_content(2**16):
                contents += chunk
                if len(contents) > limits.FILE_BYTES:
                    raise DownloadError("far more came than the file holds", lasting=True)
    except requests.exceptions.SSLError:
        reason = (
            "the server's certificate was not trusted (behind a company's proxy, set "
            "REQUESTS_CA_BUNDLE to its certificate file)"
        )
        raise DownloadError(reason, lasting=True) from None
    except requests.exceptions.ProxyError:
        raise DownloadError("the proxy could not be reached (see HTTPS_PROXY)") from None
    except requests.Timeout:
        raise DownloadError(f"no answer came in {_TIMEOUT_SECONDS:g} seconds") from None
    except ValueError:
        raise DownloadError("that is no web address (see HARPBAYES_MIRROR)", lasting=True) from None
    except requests.ConnectionError:
        raise DownloadError("no connection could be made or kept (is there a network?)") from None
    except requests.RequestException:
        raise DownloadError("the transfer broke off") from None
    if hashlib.sha256(contents).hexdigest() != checksum:
        raise DownloadError("what came failed its checksum (a login page may be in the way)")
    return contents
