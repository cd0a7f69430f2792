"""Seeded trees, and what becomes of them: renames, swaps, rotations, edits and deletions."""

import gzip

from tests.scenarios.trees import NEW, OLD, file, folder, hard_link, symlink

_SIZES = [0, 9, 9, 700, 5000, 5000, 20_000]


class History:
    """A seeded old tree and the new one that it becomes.

    `old_selves` gives the earlier name of each file that was both renamed and edited. With
    `is_bulky`, some files are large enough for many rounds, and for a view.
    """

    def __init__(self, chance, *, is_bulky=False):
        self._chance, self.old_selves = chance, {}
        folders = ["", "", "docs/", "docs/deep/", "logs/"]
        self.old = {
            f"{chance.choice(folders)}f{n}": file(self._noise(), time=OLD + 10 * n)
            for n in range(16)
        }
        self.new, self._untouched = dict(self.old), chance.sample(sorted(self.old), len(self.old))
        changes = [
            *(self._rename, self._rename_and_edit, self._swap, self._rotate, self._copy),
            *(self._edit, self._touch, self._delete, self._create, self._link),
            *(self._become_folder, self._leave_a_symlink, self._overwrite, self._become_file),
            *(self._link_empty_ones, self._edit_linked_ones, self._grow, self._mark, self._twin),
        ]
        while len(self._untouched) > 3:
            chance.choice(changes)(self._untouched.pop())
        if chance.random() < 0.4:
            self._rename_folder("logs/", "archive/")
        if is_bulky:
            self._add_bulk()
        self.snapshot = {
            name: entry for name, entry in self.new.items() if entry.kind and chance.random() < 0.4
        } | {"empty": folder()}

    def _noise(self, least=0):
        return self._chance.randbytes(max(self._chance.choice(_SIZES), least))

    def _edited(self, name):
        data = self.old[name].detail
        return file(data[:4] + self._chance.randbytes(8) + data[self._chance.choice([4, 12]) :])

    def _rename(self, name):
        self.new[f"moved/{name}"] = self.new.pop(name)

    def _rename_and_edit(self, name):
        self.old[name] = file(self._noise(5000), time=OLD)
        del self.new[name]
        self.new[f"{name}-v2"], self.old_selves[f"{name}-v2"] = self._edited(name), name

    def _swap(self, name):
        other = self._untouched.pop()
        self.new[name], self.new[other] = self.old[other], self.old[name]

    def _rotate(self, name):
        second, third = self._untouched.pop(), self._untouched.pop()
        self.new[third], self.new[second] = self.old[second], self.old[name]
        self.new[name] = file(self._noise())

    def _overwrite(self, name):
        self.new[self._untouched.pop()] = self.new.pop(name)

    def _copy(self, name):
        self.new[f"{name}-copy"] = self.old[name]._replace(time=NEW)

    def _edit(self, name):
        self.new[name] = self._edited(name)

    def _touch(self, name):
        self.new[name] = self.old[name]._replace(time=NEW, mode=0o640)

    def _delete(self, name):
        del self.new[name]

    def _create(self, name):
        self.new[f"{name}-new"] = file(self._noise())

    def _link(self, name):
        if not name.startswith("logs/"):
            self.new[f"{name}-link"] = hard_link(name)

    def _link_empty_ones(self, name):
        self.new[name] = file(b"")
        self._link(name)

    def _edit_linked_ones(self, name):
        if not name.startswith("logs/"):
            self.old[f"{name}-link"] = hard_link(name)
        self._edit(name)
        self._link(name)

    def _grow(self, name):
        self.new[name] = file(self.old[name].detail + self._noise(9))

    def _mark(self, name):
        entry = self._chance.choice([self.old[name], self._edited(name)])
        self.new[name] = entry._replace(xattrs={"user.mark": name.encode()})

    def _twin(self, name):
        self.new[name] = self.new[f"{name}-twin"] = file(self._noise())

    def _add_bulk(self):
        chance = self._chance
        noise, text = chance.randbytes(150_000), chance.randbytes(20_000).hex().encode()
        edited = bytearray(noise)
        for at in chance.sample(range(140_000), 12):
            edited[at : at + chance.choice([0, 1, 1, 40])] = chance.randbytes(chance.randrange(3))
        packed = [gzip.compress(each, mtime=0) for each in (text, b"!" + text)]
        self.old |= {"edited": file(noise, time=OLD), "packed": file(packed[0], time=OLD)}
        self.new |= {"edited": file(bytes(edited)), "packed": file(packed[1])}
        if chance.random() < 0.1:
            self.new["bulk"] = file(chance.randbytes(2_500_000))

    def _become_folder(self, name):
        self.new[f"{name}/inner"] = self.new.pop(name)

    def _become_file(self, name):
        self.old[f"{name}/inner"] = self.old.pop(name)

    def _leave_a_symlink(self, name):
        self.new[f"{name}-real"], self.new[name] = self.new[name], symlink("elsewhere")

    def _rename_folder(self, old, new):
        def renamed(name):
            return new + name.removeprefix(old) if name.startswith(old) else name

        self.new = {renamed(name): entry for name, entry in self.new.items()}
        self.old_selves = {renamed(name): earlier for name, earlier in self.old_selves.items()}
