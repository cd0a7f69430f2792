"""Databases, and programs that use them. Each program is a process, since locks belong to those."""

import ast
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

MODES = ["wal", "delete"]

_OBEY = """
import sqlite3, sys
connection = sqlite3.connect(sys.argv[1], isolation_level=None)
for line in sys.stdin:
    print([connection.execute(each).fetchall() for each in line.split(";")][-1], flush=True)
"""
# Each commit moves money between two of many pages and adds a row, so a torn copy shows.
_KEEP_WRITING = """
import random, sqlite3, sys
connection = sqlite3.connect(sys.argv[1], isolation_level=None, timeout=60)
connection.execute("pragma wal_autocheckpoint = 50")
print(flush=True)
while True:
    connection.execute("begin immediate")
    for sign in 1, -1:
        connection.execute(
            "update accounts set money = money + ?, pad = randomblob(200) where id = ?",
            (sign, random.randint(1, 2000)),
        )
    connection.execute("insert into history values (null)")
    connection.execute("update total set commits = commits + 1")
    connection.execute("commit")
"""


class Program:
    """Keeps a database open, and runs the statements that it is told."""

    def __init__(self, path, statements="select 1", script=_OBEY):
        command = [sys.executable, "-I", "-S", "-c", script, path]
        self._process = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)
        self.tell(statements)

    def tell(self, statements):
        print(statements, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, "the program failed"
        return ast.literal_eval(answer.strip() or "[]")

    @property
    def is_running(self):
        return self._process.poll() is None

    def quit(self):
        self._process.communicate()

    def crash(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._process:
            self.crash()


def create(path, mode="wal", value="old", count=50, page_size=4096):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.executescript(
            f"pragma page_size = {page_size}; pragma journal_mode = {mode};"
            f"create table t(v, pad); {insert(value, count)}"
        )


def insert(value, count=1):
    numbers = f"with n(i) as (select 1 union all select i + 1 from n where i < {count})"
    return f"{numbers} insert into t select '{value}', randomblob(500) from n"


def query(path, *statements):
    """Return the answers of a database's own file, without any log, which must be sound."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(sqlite3.connect(shutil.copy(path, folder))) as connection,
    ):
        assert connection.execute("pragma integrity_check").fetchall() == [("ok",)]
        return [connection.execute(each).fetchall() for each in statements]


def rows(path):
    return dict(*query(path, "select v, count(*) from t group by v"))


def busy_bank(path, mode):
    """Make a database, and return a program that writes to it without a pause."""
    create(path, mode, count=2000)
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "create table accounts(id integer primary key, money, pad);"
            "insert into accounts select rowid, 0, randomblob(200) from t;"
            "create table history(id integer primary key);"
            "create table total(commits); insert into total values (0);"
        )
    return Program(path, script=_KEEP_WRITING)


def commits_in_bank(path):
    """Return how many commits a copy has, after checking that it has each of them whole."""
    questions = "sum(money) from accounts", "count(*) from history", "commits from total"
    money, history, commits = (it[0][0] for it in query(path, *(f"select {q}" for q in questions)))
    assert (money, history) == (0, commits)
    return commits
