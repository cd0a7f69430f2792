"""How often each grade of prediction has been wrong, in halves of a target for each field."""

import re
from collections import Counter

_GRADES, _EVIDENCES = 256, 8  # a grade's low bits say what is known of its target
_FIRST_RATE = 0.02
_KEPT = 0.3  # of the counts after each pass, since each pass teaches the next
# A rate leans on that of a wider class as if so many more fields had been seen at it.
_OVERALL_WEIGHT, _EVIDENCE_WEIGHT, _GRADE_WEIGHT = 25, 4, 8


class ErrorRates:
    def __init__(self) -> None:
        self._fields, self._wrong = [0.0] * _GRADES, [0.0] * _GRADES
        self.overall = _FIRST_RATE

    def count(self, grades: bytes, guessed: bytes, right: bytes) -> None:
        for grade, count in Counter(grades).items():
            self._fields[grade] += count
        flips = (int.from_bytes(guessed) ^ int.from_bytes(right)).to_bytes(len(right))
        halves = int.from_bytes(flips[::2]) | int.from_bytes(flips[1::2])
        for wrong in re.finditer(rb"[^\0]", halves.to_bytes(len(right) // 2)):
            self._wrong[grades[wrong.start() // 2]] += 1

    def for_next_pass(self) -> list[float]:
        """Return each grade's rate, and let what was counted fade."""
        self.overall = self._rate(slice(None), _FIRST_RATE, _OVERALL_WEIGHT)
        by_evidence = [
            self._rate(slice(n, None, _EVIDENCES), self.overall, _EVIDENCE_WEIGHT)
            for n in range(_EVIDENCES)
        ]
        rates = [
            self._rate(slice(n, n + 1), by_evidence[n % _EVIDENCES], _GRADE_WEIGHT)
            for n in range(_GRADES)
        ]
        self._fields = [_KEPT * count for count in self._fields]
        self._wrong = [_KEPT * count for count in self._wrong]
        return rates

    def _rate(self, grades: slice, wider: float, weight: float) -> float:
        return (sum(self._wrong[grades]) + weight * wider) / (sum(self._fields[grades]) + weight)
