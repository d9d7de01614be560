"""Keep the passwords and tokens of URLs out of messages and tables, whatever the scheme."""

import re

# A password may hold any character, so it reaches to the last @ of the URL.
_USER = re.compile(r"(?<=://)(?:[^/\s:@]*:(?!//)\S*|[^/\s]+)(?=@)")
_URL = re.compile(r"://\S+")
_PARAMETER = re.compile(r"([?&;][\w.-]+=)([^&\s'\"]*[^&\s'\":,.)])")


def masked(text: str) -> str:
    """The text with stars for the user, password and query values of each URL in it."""
    return _URL.sub(lambda url: _PARAMETER.sub(r"\1***", url[0]), _USER.sub("***", text))


def masked_url(url: str) -> str:
    """As `masked`, for one whole URL, whose password may then hold spaces too."""
    hidden = masked(url.replace(" ", "\0"))
    return hidden.replace("\0", " ")


def without_secrets(text: str, url: str) -> str:
    """A message about a URL. A library may also quote the password or a token alone."""
    text = text.replace(url, masked_url(url))
    for user in _USER.findall(url.replace(" ", "\0")):
        if secret := user.replace("\0", " ").split(":", 1)[-1].strip("*"):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
    return masked(text)
