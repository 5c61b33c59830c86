"""Advice is tried before it is given: a message names only flags with which the study can be read."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from dissensus.errors import InputError, without_addresses
from dissensus.ratings.options import ReadOptions
from dissensus.ratings.questions import Choice, Question
from dissensus.ratings.reading import Reading
from dissensus.ratings.value import Ratings

POINTER = "`dissensus inspect` shows how each column is understood."
_SCALE_HINT = "MIN and MAX are the lowest and highest possible score."

# A trial is one reading of the whole study.
_MAX_TRIALS = 80
_MIN_TRIALS = 8
_MAX_CELLS_TRIED = 200_000_000  # in all trials together, so that a large file is not read eighty times
_MAX_CELLS_FOR_TIPS = 500_000  # a larger study is not read again for the sake of a note
_MAX_DEPTH = 5  # questions, one after the other
_TRIALS_KEPT_PER_CHOICE = 2  # so that following one choice does not use up the trials of the later ones

_MAX_SHOWN = 12  # choices in a message
_MAX_IN_A_SENTENCE = 2  # more choices get a line each
_MAX_DEAD_ENDS = 2

Reader = Callable[[ReadOptions], Ratings]


def with_advice(question: Question, options: ReadOptions, read: Reader, cells: int) -> Question:
    """The same refusal, with the choices that lead to a result, each with all the flags that it needs.

    Args:
        question: Why `read(options)` failed.
        options: Those that the user gave.
        read: Reads the study, with all checks.
        cells: The size of the study's tables.
    """
    trials = _Trials(options, read, remaining=_affordable_trials(cells))
    offered = len(question.choices)
    by_result: dict[bytes, Choice] = {}  # choices that give the same ratings count as one
    dead_ends = []
    for number, choice in enumerate(question.choices, 1):
        reserve = _TRIALS_KEPT_PER_CHOICE * (offered - number)
        successes = list(trials.follow(choice, reserve))
        fair_share = max(2, _MAX_SHOWN // offered)
        for completed, fingerprint in successes[:fair_share]:
            by_result.setdefault(fingerprint, completed)
        # Why a choice failed is worth telling if it was the only one, or if it was a sheet, which has its own faults.
        is_worth_telling = offered == 1 or "sheet" in choice.options
        if not successes and trials.last_error and is_worth_telling:
            dead_ends.append(trials.last_error)
    choices = list(by_result.values())
    return Question(_message(str(question), choices, dead_ends), choices)


def with_tried_tips(ratings: Ratings, options: ReadOptions, read: Reader, cells: int) -> Ratings:
    """The same study, without any sentence in its notes whose flag would be refused."""
    if cells > _MAX_CELLS_FOR_TIPS:
        return ratings
    reading = ratings.reading
    for sentence, suggested in ratings.reading.tips.items():
        try:
            read(Choice(suggested).applied_to(options))
        except InputError:
            reading = _without_sentence(reading, sentence)
    return replace(ratings, reading=reading)


def _without_sentence(reading: Reading, sentence: str) -> Reading:
    notes = [note.replace(sentence, "") for note in reading.notes]
    warnings = [warning.replace(sentence, "") for warning in reading.warnings]
    return replace(reading, notes=notes, warnings=warnings)


def _affordable_trials(cells: int) -> int:
    trials = _MAX_CELLS_TRIED // max(cells, 1)
    return min(_MAX_TRIALS, max(_MIN_TRIALS, trials))


@dataclass
class _Trials:
    """Reads the study with further options, until the trials are used up."""

    options: ReadOptions
    read: Reader
    remaining: int
    last_error: str = ""

    def follow(self, choice: Choice, reserve: int, depth: int = 1) -> Iterator[tuple[Choice, bytes]]:
        """Try a choice. If it leads to a further question, try it with each answer to that, and so on.

        Args:
            choice: The options to add to the user's.
            reserve: The number of trials that further questions must leave for the later choices.
            depth: The number of questions that `choice` answers.

        Yields:
            Each combination with which the study reads, and the fingerprint of its ratings.
        """
        kept_back = reserve if depth > 1 else 0
        if self.remaining <= kept_back:
            return
        if without_addresses(choice.flags) != choice.flags:  # a message could not show it
            return
        self.remaining -= 1
        answers: list[Choice] = []
        try:
            ratings = self.read(choice.applied_to(self.options))
        except InputError as error:
            self.last_error = str(error)
            if isinstance(error, Question) and depth < _MAX_DEPTH:
                answers = error.choices
        else:
            yield choice, _fingerprint(ratings)
        for answer in answers:
            combined = choice.then(answer)
            if combined.options != choice.options:
                yield from self.follow(combined, reserve, depth + 1)


def _fingerprint(ratings: Ratings) -> bytes:
    """A hash that is equal for two readings with the same names, scale and statistics."""
    labels = (list(ratings.stimuli), list(ratings.raters), list(ratings.groups), ratings.scale)
    digest = hashlib.sha256(repr(labels).encode())
    for statistic in (ratings.mos, ratings.variance, ratings.n):
        if statistic is not None:
            digest.update(statistic.tobytes())
    return digest.digest()


def _message(problem: str, choices: list[Choice], dead_ends: list[str]) -> str:
    faults = [error for error in dead_ends[:_MAX_DEAD_ENDS] if error != problem]
    for fault in faults:
        problem += f" There is a further fault: {fault}"
    if not choices:
        return f"{problem} {POINTER}"

    worded = [f"{choice.flags} {choice.condition}".strip() for choice in choices[:_MAX_SHOWN]]
    if len(choices) > _MAX_SHOWN:
        worded.append(f"and {len(choices) - _MAX_SHOWN} more like them")
    if len(choices) <= _MAX_IN_A_SENTENCE:
        separator = " "
        parts = [problem, f"Pass {', or '.join(worded)}."]
    else:
        separator = "\n"
        parts = [f"{problem} Pass one of these:"]
        parts += [f"  {line}" for line in worded]
    if any("scale" in choice.options for choice in choices):
        parts.append(_SCALE_HINT)
    return separator.join(parts)
