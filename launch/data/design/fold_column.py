"""The column of --folds, as a number for each row that means the same in every sheet."""

import numpy as np

from agent.arrays import Vector
from launch.data.design.categories import level_codes, level_key
from launch.data.design.choice import Choice


def fold_numbers(choices: list[Choice]) -> list[Vector]:
    """For each sheet: the place of a row's label in --levels, or else among all the labels in order."""
    labels = [[level_key(word) for word in choice.words[choice.roles["fold"]].spellings] for choice in choices]
    in_order = sorted({label for own in labels for label in own}, key=lambda label: (len(label), label))
    places = {label: k for k, label in enumerate(in_order)}
    return [_numbers(choice, [places[label] for label in own]) for choice, own in zip(choices, labels, strict=True)]


def _numbers(choice: Choice, places: list[int]) -> Vector:
    column = choice.roles["fold"]
    words = choice.words[column]
    if not choice.fold_levels:
        return np.array(places, float)[words.codes[choice.rows]]
    numbers = level_codes(words, choice.fold_levels, [])
    if (unlisted := choice.rows & (numbers < 0)).any():
        raise choice.sheet.fault(int(unlisted.argmax()), column, "--levels does not list that fold")
    return numbers[choice.rows].astype(float)
