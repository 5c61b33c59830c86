"""One simulated study, in the variants of the platforms' exports that the stored cases lack."""

import json

import pandas as pd
import pytest

from dissensus import InputError, read_ratings

from studies import assert_same_votes, long_table

STUDY = long_table(stimuli=10, raters=6)
STUDY["stimulus"] += ".png"


def label_studio_records():
    return [
        {
            "image": row.stimulus,
            "id": int(row.stimulus[3:6]),
            "quality": [{"rating": row.score}],
            "annotator": row.rater,
            "annotation_id": row.Index,
            "lead_time": 1.5 + row.Index,
        }
        for row in STUDY.itertuples()
    ]


def test_label_studios_json_min(tmp_path):
    (tmp_path / "export.json").write_text(json.dumps(label_studio_records()))
    assert_same_votes(read_ratings(tmp_path / "export.json"), STUDY)


def test_label_studios_csv(tmp_path):
    table = pd.DataFrame(label_studio_records())
    table["quality"] = table["quality"].map(json.dumps)
    table.to_csv(tmp_path / "export.csv", index=False)
    assert_same_votes(read_ratings(tmp_path / "export.csv"), STUDY)


def label_studio_tasks(results_of):
    tasks = []
    for image, rows in STUDY.groupby("stimulus"):
        annotations = [{"completed_by": row.rater, "result": results_of(row.score)} for row in rows.itertuples()]
        tasks.append({"id": len(tasks), "data": {"image": image}, "annotations": annotations})
    return json.dumps(tasks)


def test_a_drawn_region_beside_a_label_studio_rating_is_no_score(tmp_path):
    def results_of(score):
        return [{"from_name": "box", "value": {"x": 3, "y": 4}}, {"from_name": "quality", "value": {"rating": score}}]

    (tmp_path / "export.json").write_text(label_studio_tasks(results_of))
    assert_same_votes(read_ratings(tmp_path / "export.json"), STUDY)


def test_ratings_of_two_regions_are_not_taken_as_one_score(tmp_path):
    def results_of(score):
        return [{"from_name": "rating", "value": {"rating": value}} for value in (score, 6 - score)]

    (tmp_path / "export.json").write_text(label_studio_tasks(results_of))
    with pytest.raises(InputError, match="1 and 5"):
        read_ratings(tmp_path / "export.json")


@pytest.mark.parametrize("as_radio_buttons", [False, True])
def test_mturks_crowd_form_with_all_answers_in_one_cell(as_radio_buttons):
    def answers(score):
        buttons = {str(level): level == score for level in range(1, 6)}
        return json.dumps([{"quality": buttons if as_radio_buttons else score}])

    batch = pd.DataFrame(
        {
            "HITId": "hit" + STUDY["stimulus"].str[3:6],
            "WorkerId": STUDY["rater"],
            "AssignmentStatus": "Approved",
            "Input.image_url": STUDY["stimulus"],
            "Answer.taskAnswers": STUDY["score"].map(answers),
        }
    )
    assert_same_votes(read_ratings(batch), STUDY)


def jspsych_screens(shown, answer=str):
    """Each rater's run: an instruction with one button, and then a screen for each stimulus."""
    screens = []
    for rater, rows in STUDY.groupby("rater"):
        run = [("<p>Welcome</p>", "0")]
        run += [(shown(row.stimulus), answer(row.score)) for row in rows.itertuples()]
        for index, (stimulus, response) in enumerate(run):
            screens.append(
                {
                    "subject": rater,
                    "trial_type": "html-button-response",
                    "trial_index": index,
                    "time_elapsed": 900 * index + len(screens),
                    "stimulus": stimulus,
                    "response": response,
                }
            )
    return pd.DataFrame(screens)


def as_html(image):
    return f'<p>How good is this?</p><img width="500" src="{image}">'


def test_a_jspsych_stimulus_in_html_is_called_by_its_picture():
    ratings = read_ratings(jspsych_screens(as_html))
    assert_same_votes(ratings, STUDY)
    assert ratings.reading.dropped["jsPsych screens that are no ratings"] == 6


def test_a_jspsych_surveys_answer_is_unpacked():
    screens = jspsych_screens(as_html, answer=lambda score: json.dumps({"Q0": score}))
    screens.loc[screens["trial_index"] == 0, "response"] = ""
    assert_same_votes(read_ratings(screens), STUDY)


def test_an_instructions_button_is_no_rating_among_stimuli_that_are_text():
    ratings = read_ratings(jspsych_screens(shown=lambda image: f"Sentence {image[3:6]}"))
    assert_same_votes(ratings, STUDY.assign(stimulus="Sentence " + STUDY["stimulus"].str[3:6]))


def test_each_jspsych_run_is_a_rater_where_no_column_names_them():
    ratings = read_ratings(jspsych_screens(as_html).drop(columns="subject"))
    assert_same_votes(ratings, STUDY.assign(rater=STUDY["rater"].str.removeprefix("user")))
    assert any("each run" in note for note in ratings.reading.notes)


def test_two_kinds_of_jspsych_screen_are_not_pooled():
    screens = jspsych_screens(as_html)
    sliders = screens.assign(trial_type="html-slider-response", trial_index=screens["trial_index"] + 20)
    both = pd.concat([screens, sliders])
    with pytest.raises(InputError, match="several kinds of screen"):
        read_ratings(both)
