import os
import tempfile
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest

from slowglow.pipeline.store import verdicts, watched
from slowglow.pipeline.store.cursors import Cursor
from slowglow.schemas.judgement import Judgement

OWNER, COLLEAGUE = 60_001, 60_002


@contextmanager
def acting_as(user):
    os.seteuid(user)
    try:
        yield
    finally:
        os.seteuid(0)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as two users")
@pytest.mark.parametrize("users", [(0, OWNER), (COLLEAGUE, OWNER), (OWNER, COLLEAGUE, OWNER)])
def test_whoever_comes_first_the_next_can_judge_watch_and_deliver(users):
    one = Judgement(id="A", verdict="unsure", note="", time=datetime.now(UTC))
    with tempfile.TemporaryDirectory() as folder:
        os.chown(root := Path(folder), OWNER, os.getegid())
        root.chmod(0o775)
        for user in users:
            with acting_as(user):
                verdicts.record(root, one)
                if users[0] != OWNER:
                    with watched.held(root), (cursor := Cursor(root, "sink")).held():
                        cursor.move(cursor.position() + 1)
                        (root / watched.WATCHED / str(user)).touch()
        assert verdicts.histories(root) == {"A": [one] * len(users)}
