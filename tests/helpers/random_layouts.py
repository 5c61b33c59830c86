"""Simulated studies in random layouts, with distracting columns, odd names and extra sheets."""

import gzip
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dissensus import InputError, read_ratings

WORDS = """alder birch cedar dune elm fjord glade heath inlet jetty knoll larch moor nook oak pier quay reef scree tarn
upland vale wharf yew""".split()  # noqa: SIM905
PEOPLE = "Ada Bo Cy Dee Eli Fay Gus Hal Ivy Jo Kit Lev Max Nan Oz Pam".split()  # noqa: SIM905
SCALES = [(1, 5), (1, 5), (1, 7), (1, 9), (0, 10), (-3, 3), (0, 100)]
STIMULUS = ["image", "Stimulus", "dist_name", "imgFile", "Bild", "thing", "pic id", "画像"]
RATER = ["rater", "subjID", "Participant Nr", "worker_id", "Proband", "who", "ResponseKey"]
SCORE = ["score", "Rating (raw)", "beauty", "slider.response", "Urteil", "val"]
TASK = ["task", "experiment", "kind", "Aufgabe", "trait", "block_type"]
QUESTIONS = ["crispness", "warmth"]
TWO_SUMMARIES = [("crisp_mean", "crisp_sd", "crisp_n"), ("warm_mean", "warm_sd", "warm_n")]
SUMMARY = [
    ("mos", "sd", "n"),
    ("MOS_all", "std_all", "num_raters"),
    ("calm.M", "calm.SD", "calm.N"),
    ("Mean Rating", "Std. Dev.", "Number of votes"),
    ("Mittelwert", "Streuung", "Anzahl"),
]


@dataclass
class Case:
    """`truths` are the matrices of stimuli by raters that the file holds: one for each question."""

    path: object
    layout: str
    truths: list
    scale: tuple
    has_raters: bool


def pick(rng, options):
    return options[rng.integers(len(options))]


def simulate(rng, shape, scale, gaps):
    """Whole votes, shaped (stimuli, raters). A share `gaps` of them is NaN."""
    low, high = scale
    stimuli, raters = shape
    quality = rng.permutation(np.linspace(0.03, 0.97, stimuli))
    bias = rng.normal(0, 0.05, raters)
    noise_sd = rng.uniform(0.1, 0.2)
    latent = quality[:, None] + bias + rng.normal(0, noise_sd, shape)
    votes = np.round(low + (high - low) * latent.clip(0, 1))
    votes[rng.random(shape) < gaps] = np.nan
    return votes


def stimulus_names(rng, count):
    style = rng.integers(5)
    words = list(rng.permutation(WORDS)[:count])
    numbered = [f"img{number:03}" for number in range(1, count + 1)]
    return [
        [f"{word}.png" for word in words],
        words,
        numbered,
        list(range(101, 101 + count)),
        [f"{word} (é)" for word in words],
    ][style]


def rater_names(rng, count):
    style = rng.integers(5)
    numbers = range(1, count + 1)
    people = PEOPLE[:count]
    return [
        [f"user{number}" for number in numbers],
        [f"S{number}" for number in numbers],
        people,
        [f"{name.lower()}@example.org" for name in people],
        [200 + number for number in numbers],
    ][style]


def with_distractions(rng, table, columns):
    """Each of `columns` is put first or last, or left out."""
    for name, values in columns.items():
        if rng.random() < 0.3:
            table.insert(pick(rng, [0, table.shape[1], table.shape[1]]), name, values, allow_duplicates=True)
    return table


def of_stimuli(rng, count):
    return {
        "width": rng.choice([640, 1280, 1920], count),
        "Kategorie": rng.choice(["indoor", "outdoor", "night"], count),
        "entropy": rng.uniform(300, 900, count).round(3),
        "note": rng.choice(["", "", "check again"], count),
    }


def of_raters(rng, count):
    return {
        "age": rng.integers(18, 70, count),
        "Geschlecht": rng.choice(["m", "w"], count),
        "screen_px": rng.choice([1366, 1920, 2560], count),
        "rater_sex": rng.integers(1, 3, count),
    }


def repeated_to(length, columns):
    return {name: np.resize(values, length) for name, values in columns.items()}


def vote_counts(votes):
    return (~np.isnan(votes)).sum(axis=1)


def timestamp(seconds):
    minutes, seconds = divmod(seconds, 60)
    return f"2020-01-01 10:{minutes % 60:02}:{seconds:02}"


def long_layout(rng, truths, stimuli, raters):
    stimulus = pick(rng, STIMULUS)
    rater = pick(rng, RATER)
    score = pick(rng, SCORE)
    task = pick(rng, TASK)
    about_stimuli = of_stimuli(rng, len(stimuli))
    about_raters = of_raters(rng, len(raters))

    row, column = np.indices(truths[0].shape).reshape(2, -1)
    labels = pd.DataFrame({stimulus: np.array(stimuli)[row], rater: np.array(raters)[column]})
    parts = [labels.assign(**{score: votes.ravel()}) for votes in truths]
    if len(parts) == 1:
        table = parts[0]
    elif rng.random() < 0.3:  # the second question is a further column
        table = parts[0].assign(other=truths[1].ravel())
    else:
        table = pd.concat(parts, ignore_index=True)
        table[task] = np.repeat(QUESTIONS, len(labels))

    distractions = {name: values[row] for name, values in about_stimuli.items()}
    distractions |= {name: values[column] for name, values in about_raters.items()}
    distractions = repeated_to(len(table), distractions)
    distractions["rt"] = rng.integers(300, 9000, len(table))
    distractions["saved"] = [timestamp(second) for second in range(len(table))]
    shuffled_columns = list(rng.permutation(table.columns))
    table = with_distractions(rng, table[shuffled_columns], distractions)
    return table.sample(frac=1, random_state=rng) if rng.random() < 0.5 else table


def wide_layout(rng, truths, stimuli, raters):
    votes = truths[0]
    table = pd.DataFrame(votes, columns=raters)
    table.insert(0, pick(rng, STIMULUS), stimuli)
    if len(truths) > 1:
        again = table.copy()
        again.iloc[:, 1:] = truths[1]
        table = pd.concat([table, again], ignore_index=True)
        table.insert(1, pick(rng, TASK), np.repeat(QUESTIONS, len(stimuli)))
        votes = np.vstack(truths)
    statistics = {
        pick(rng, ["MOS", "overall", "Mittel", "avg_all"]): np.nanmean(votes, axis=1).round(3),
        pick(rng, ["SD", "spread", "Streuung"]): np.nanstd(votes, axis=1, ddof=1).round(3),
        pick(rng, ["N", "NUM_SUBJ", "Anzahl"]): vote_counts(votes),
    }
    for name, values in statistics.items():
        if rng.random() < 0.4:
            table[name] = values
    about = of_stimuli(rng, len(stimuli))
    return with_distractions(rng, table, repeated_to(len(table), about))


def raters_in_rows(rng, truths, stimuli, raters):
    table = pd.DataFrame(np.vstack([votes.T for votes in truths]), columns=stimuli)
    if len(truths) > 1:
        table.insert(0, pick(rng, TASK), np.repeat(QUESTIONS, len(raters)))
    if len(truths) > 1 or rng.random() < 0.7:
        table.insert(0, pick(rng, RATER), raters * len(truths))
    about = of_raters(rng, len(raters))
    return with_distractions(rng, table, repeated_to(len(table), about))


def histogram_layout(rng, truths, stimuli, scale):
    pattern = pick(rng, ["count{}", "n_{}", "votes for {}", "{}", "Stufe {}"])
    table = pd.DataFrame({pick(rng, STIMULUS): stimuli})
    votes = truths[0]
    low, high = scale
    for level in range(low, high + 1):
        table[pattern.format(level)] = (votes == level).sum(axis=1)
    sums = {"total": vote_counts(votes), "MOS": np.nanmean(votes, axis=1).round(3)}
    return with_distractions(rng, table, of_stimuli(rng, len(stimuli)) | sums)


def summary_layout(rng, truths, stimuli):
    table = pd.DataFrame({pick(rng, STIMULUS): stimuli})
    names = [pick(rng, SUMMARY)] if len(truths) == 1 else TWO_SUMMARIES
    for votes, (mean, sd, count) in zip(truths, names, strict=True):
        table[mean] = np.nanmean(votes, axis=1).round(6)
        table[sd] = np.nanstd(votes, axis=1, ddof=1).round(6)
        table[count] = vote_counts(votes)
    return with_distractions(rng, table, of_stimuli(rng, len(stimuli)))


def listed_layout(rng, truths, stimuli, raters):
    vote_lists = []
    rater_lists = []
    for votes in truths[0]:
        rated = ~np.isnan(votes)
        vote_lists.append(str(votes[rated].astype(int).tolist()))
        rater_lists.append(str(np.array(raters)[rated].tolist()))
    table = pd.DataFrame({pick(rng, STIMULUS): stimuli})
    table[pick(rng, ["ratings", "raw", "Werte"])] = vote_lists
    table[pick(rng, ["rater_ids", "by"])] = rater_lists
    return with_distractions(rng, table, of_stimuli(rng, len(stimuli)))


def save(rng, table, folder, stimuli, raters):
    kind = pick(rng, ["csv", "csv", "csv", "european", "titled", "xlsx", "zip", "gz"])
    path = folder / f"study.{kind}"
    text = table.to_csv(index=False, float_format="%.10g")
    if kind == "european":
        text = table.to_csv(index=False, sep=";", decimal=",")
    if kind == "titled":
        text = f"Results\n\n{text}\nExported on Monday\n"
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data/study.csv", text)
            archive.writestr("README.txt", "A simulated study.")
    elif kind == "gz":
        path.write_bytes(gzip.compress(text.encode()))
    elif kind == "xlsx":
        sheets = {
            "data": table,
            "people": pd.DataFrame({"subject": raters, **of_raters(rng, len(raters))}),
            "pictures": pd.DataFrame({"image": stimuli, **of_stimuli(rng, len(stimuli))}),
            "notes": pd.DataFrame({"to do": ["check the lamp", "send it"]}),
        }
        with pd.ExcelWriter(path) as book:
            for name in rng.permutation(list(sheets)):
                sheets[name].to_excel(book, sheet_name=name, index=False)
    else:
        path.write_text(text, encoding="utf-8")
    return path


def random_case(seed, folder):
    rng = np.random.default_rng(seed)
    layout = pick(rng, ["long", "long", "wide", "wide", "raters in rows", "histogram", "summary", "listed"])
    scale = pick(rng, SCALES[:-1] if layout == "histogram" else SCALES)
    shape = rng.integers(9, 24), rng.integers(6, 16)
    questions = 2 if layout not in ("histogram", "listed") and rng.random() < 0.35 else 1
    truths = [simulate(rng, shape, scale, pick(rng, [0, 0.06])) for _ in range(questions)]
    stimuli = stimulus_names(rng, shape[0])
    raters = rater_names(rng, shape[1])
    table = {
        "long": lambda: long_layout(rng, truths, stimuli, raters),
        "wide": lambda: wide_layout(rng, truths, stimuli, raters),
        "raters in rows": lambda: raters_in_rows(rng, truths, stimuli, raters),
        "histogram": lambda: histogram_layout(rng, truths, stimuli, scale),
        "summary": lambda: summary_layout(rng, truths, stimuli),
        "listed": lambda: listed_layout(rng, truths, stimuli, raters),
    }[layout]()
    path = save(rng, table, folder, stimuli, raters)
    return Case(path, layout, truths, scale, layout not in ("histogram", "summary"))


def is_right(ratings, case):
    """Each stimulus has its own mean and SD, from one question. Each question may also make stimuli of its own."""
    panel = case.truths[0].shape[1] if case.has_raters else 0
    if any(is_reading_of(ratings, votes, [panel]) for votes in case.truths):
        return True
    questions = len(case.truths)
    return questions > 1 and is_reading_of(ratings, np.vstack(case.truths), [panel, questions * panel])


def is_reading_of(ratings, votes, allowed_rater_counts):
    if len(ratings.stimuli) != len(votes) or len(ratings.raters) not in allowed_rater_counts:
        return False
    if ratings.n is not None and ratings.n.sum() != vote_counts(votes).sum():
        return False
    expected = [np.nanmean(votes, axis=1), np.nanstd(votes, axis=1, ddof=1)]
    return np.allclose(np.sort([ratings.mos, ratings.sd]), np.sort(expected), atol=1e-5)


def outcomes(case):
    """What comes of no flags, or else of each piece of advice: its words, and whether the result is right."""
    try:
        return [("", is_right(read_ratings(case.path), case))]
    except InputError as error:
        refusal = error
    assert "@example" not in str(refusal)
    found = []
    for choice in getattr(refusal, "choices", []):
        options = dict(choice.options)
        if "scale" in options:  # which only the user knows
            options["scale"] = case.scale
        try:
            ratings = read_ratings(case.path, **options)
        except InputError:  # the true scale may rule out what was tried on a wider one
            continue
        found.append((f"{choice.flags} {choice.condition}", is_right(ratings, case)))
    return found
