"""--retry carries one sync across a link that drops, stalls or cannot be made."""

import signal

import pytest

from tests.link.bad_links import BadLink
from tests.scenarios.runs import sync as forked_sync
from tests.scenarios.trees import OLD, build, contents, describe, file, noise
from tests.sshd import VSYNC
from tests.terminal import Terminal
from vsync_cli import LinkError, Options, sync
from vsync_cli.errors import TimeIsUp
from vsync_cli.session import retry

REMOTE = pytest.mark.parametrize("way", ["push", "pull"])
DOWN = {"refuse": "ssh: connect to host host port 22: Connection refused"}
SMALL = {f"small/{number:02}": noise(3000, number) for number in range(40)}


def cut(way, after, **more):
    return {"cut": after, "way": "up" if way == "push" else "down", **more}


def through_the_api(link, **options):
    options = Options(retry=True, **options)
    return sync("src/", "host:dst/", options, rsh=link.rsh, remote_vsync=VSYNC)


@pytest.fixture
def pauses(monkeypatch):
    """Records each pause between tries, and takes none."""
    real, taken = retry.pause_after, []
    monkeypatch.setattr(retry, "pause_after", lambda tries: taken.append(real(tries)) or 0)
    return taken


@REMOTE
def test_one_report_covers_all_the_tries_and_little_is_sent_twice(work, way):
    build("src", SMALL | {"zz-large": noise(1_000_000)})
    build("dst", {"stale": b"stale"})
    link = BadLink(DOWN, cut(way, 80_000), cut(way, 400_000))
    outcome = link.sync(way, "--retry", "--delete")
    report = outcome.report
    assert outcome.code == 0 and describe("dst") == describe("src")
    assert link.logins >= 5 and link.crossed() < 1.15 * 1_120_000
    assert (report["files_updated"], report["created"], report["deleted"]) == (41, 42, 1)
    assert len(outcome.changed) == len(set(outcome.changed))
    assert outcome.cost == pytest.approx(link.crossed(), rel=0.02)
    assert sum(report["bits"].values()) == 8 * outcome.cost


@REMOTE
def test_a_far_end_of_an_earlier_release_is_retried_too(work, way, release):
    build("src", SMALL | {"zz-large": noise(1_000_000)})
    outcome = BadLink(cut(way, 400_000), {}).sync(way, "--retry", far=release)
    assert outcome.code == 0 and describe("dst") == describe("src")


def test_a_silent_link_is_noticed_without_a_timeout(work, monkeypatch):
    monkeypatch.setattr(retry, "SILENCE", 2)
    build("src", {"a": noise(500_000)})
    through_the_api(link := BadLink({"cut": 300_000, "stall": True}, {}))
    assert contents("dst") == contents("src") and link.crossed() < 560_000


@pytest.mark.parametrize("is_in_place", [False, True])
def test_the_far_end_of_a_dead_link_gives_up_its_files(work, is_in_place):
    build("src", {"a": noise(3_000_000)})
    link = BadLink({"cut": 2_500_000, "orphan": True}, {})
    through_the_api(link, inplace=is_in_place)
    assert contents("dst") == contents("src") and link.crossed() < 3_300_000


def test_it_gives_up_after_ten_tries_without_headway_and_backs_off(work, pauses):
    build("src", {"a": noise(500_000)})
    with pytest.raises(LinkError, match="could not connect") as raised:
        through_the_api(link := BadLink(DOWN, DOWN, {"cut": 300_000}, DOWN))
    assert (raised.value.exit_code, link.logins) == (255, 13)
    assert pauses[2] == 0 and pauses[3:] == sorted(pauses[3:]) and 30 <= pauses[-1] <= 60


def test_a_try_that_only_talks_is_no_headway(work, pauses, monkeypatch):
    monkeypatch.setattr(retry, "MOST_VAIN_TRIES", 3)
    build("src", {f"{noise(40, number).hex()}": b"data" for number in range(300)})
    with pytest.raises(LinkError):
        through_the_api(link := BadLink({"cut": 5000}))
    assert link.logins == 3


def test_the_time_limit_ends_the_waiting_with_the_last_error(work, monkeypatch):
    def time_is_up(_):
        raise TimeIsUp

    monkeypatch.setattr(retry, "pause_after", time_is_up)
    build("src", {"a": b"a"})
    with pytest.raises(LinkError, match="could not connect"):
        through_the_api(BadLink(DOWN))


@pytest.mark.parametrize(
    ("plan", "far", "code"),
    [
        ({"refuse": "me@host: Permission denied (publickey)."}, VSYNC, 255),
        ({"refuse": "Host key verification failed."}, VSYNC, 255),
        ({}, "/no/vsync", 127),
        ({"before": "touch dst"}, VSYNC, 3),
    ],
)
def test_what_cannot_mend_is_tried_once(work, plan, far, code):
    build("src", {"a": b"a", "b": b"b"})
    assert ((link := BadLink(plan)).sync("push", "--retry", far=far).code, link.logins) == (code, 1)


def test_a_move_that_deletes_is_refused(work):
    outcome = forked_sync("push", "--retry", "--remove-source-files", "--delete")
    assert outcome.code == 1 and "--retry cannot be used" in outcome.err


@REMOTE
def test_a_backup_keeps_the_version_from_before_the_first_try(work, way):
    build(".", {"src/a": b"second", "src/z": noise(500_000), "dst/a": file(b"first", time=OLD)})
    changing = {"before": "until grep -q second dst/a; do sleep 0.1; done; echo third > src/a"}
    assert BadLink(cut(way, 300_000), DOWN | changing, {}).sync(way, "--retry", "-b").code == 0
    assert (contents("dst")["a"], contents("dst")["a~"]) == (b"third\n", b"first")


@REMOTE
def test_the_limit_on_deletions_counts_across_tries(work, way):
    build("src", {"z": noise(500_000)})
    build("dst", {f"stale{number}": b"stale" for number in range(9)})
    words = "--retry", "--delete-before", "--max-delete=4"
    outcome = BadLink(cut(way, 300_000), {}).sync(way, *words)
    assert (outcome.code, outcome.report["deleted"], len(contents("dst"))) == (25, 4, 6)


def test_no_more_is_deleted_if_the_far_end_cannot_keep_count(work, release_0_2):
    build("src", {"z": noise(500_000)})
    build("dst", {f"stale{number}": b"stale" for number in range(9)})
    words = "--retry", "--delete-before", "--max-delete=4"
    assert BadLink({"cut": 300_000}, {}).sync("push", *words, far=release_0_2).code == 25
    assert len(contents("dst")) >= 6


def test_the_bar_says_that_it_is_waiting(work):
    build("src", {"a": b"a"})
    with Terminal(*BadLink(DOWN).command("push", "--retry")) as terminal:
        terminal.expect(r"waiting 0:00:0\d to try again")
        terminal.process.send_signal(signal.SIGTERM)
        assert terminal.finish() == 20
