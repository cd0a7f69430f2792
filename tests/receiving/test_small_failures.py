"""A call that fails at an odd moment leaves nothing behind that misleads."""

import os

from tests.hooks import failing, together
from tests.scenarios.runs import sync
from tests.scenarios.trees import NEW, build, describe, file


def test_a_link_that_a_backup_left_over_is_removed_at_a_second_try(work):
    def is_first_link(name):
        return os.stat(b"dst/" + name).st_nlink > 1 and next(firsts, False)

    firsts = iter([True])
    build(".", {"src/a": file(b"new contents", time=NEW), "dst/a": b"old"})
    os.link("dst/a", "dst/a~")
    ran = sync("push", "--backup", receiver=failing("unlink", when=is_first_link))
    assert (ran.code, sorted(os.listdir("dst"))) == (0, ["a", "a~"])


def test_a_file_that_was_made_in_place_but_could_not_be_marked_is_removed(work):
    def is_the_file(descriptor):
        return os.path.exists("dst/a") and os.path.samestat(os.stat(descriptor), os.stat("dst/a"))

    build("src", {"a": b"contents"})
    hook = together(failing("pwrite"), failing("fstat", when=is_the_file))
    assert sync("push", "--inplace", "-u", receiver=hook).code == 23
    assert sync("push", "--inplace", "-u").code == 0
    assert describe("dst") == describe("src")
