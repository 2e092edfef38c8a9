"""Files of passwords, addresses and tokens that an editor saved in Windows-1252."""

import pytest

from wayside import WaysideError
from wayside.config.brokers import parse_broker
from wayside.config.keys import Notify
from wayside_aggregator.notifications.channels import channel_of
from wayside_aggregator.web.access import Access


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("clé", lambda path: parse_broker("mqtt://east@127.0.0.1", None, path)),
        ("json://user:clé@127.0.0.1", lambda path: channel_of(Notify(url_file=path))),
    ],
)
def test_a_secret_is_refused_without_being_quoted(tmp_path, text, read):
    (path := tmp_path / "secret").write_text(text, "cp1252")
    with pytest.raises(WaysideError, match=r"secret: holds characters that are not UTF-8; save the file as UTF-8$"):
        read(path)
    path.write_text(text, "utf-8")
    assert read(path)


def test_the_holders_of_tokens_keep_names_that_can_be_logged_and_told_apart(tmp_path):
    (path := tmp_path / "tokens").write_text(f"équipe {'a' * 16}\nèquipe {'b' * 16}\n", "cp1252")
    assert list(Access.check("127.0.0.1:0", path).tokens) == [r"\xe9quipe", r"\xe8quipe"]
