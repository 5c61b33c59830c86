"""The usual names of columns. A name is a hint, which the values must bear out.

Within a role, earlier names are preferred.
"""

import re
import unicodedata
from collections.abc import Sequence

_MAX_NAME_LENGTH = 200  # characters that are looked at, so that a huge cell cannot stall a pattern
_MAX_URL_TAIL = 500  # characters at the end of a text, in which a file's extension is sought


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Whole names, as `key` spells them.
STIMULUS = _words("""
    stimulus stimulusname stimuli imagename imgname image img filename imagefile file videoname distimg disturl
    imageurl imagepath imgpath filepath path video picture photo clip pvs pvsname stim stimulusid imageid imgid
    videoid pvsid stimid assetid item itemid sample sequence url""")
CONDITION = _words("condition conditionid hrc hrcid ratingstimulus system")
SOURCE = _words("src srcid source content contentid scene trialid reference refimg refurl ref")
CONTENT = _words("source src srcid content scene reference ref refimg")  # among the columns that describe stimuli
TREATMENT = CONDITION + _words("distortion distortiontype level codec bitrate crf qp resolution method algorithm")
ROW_LABEL = _words("name id")  # may name either a stimulus or a rater
RATER = _words("""
    rater raterid user userid subject subjectid worker workerid observer observerid participant participantid
    tester testerid viewer viewerid annotator annotatorid listener listenerid assessor judge respondent
    respondentid subj sessionuuid username ratername prolificpid""")
SCORE = _words("score rating ratingscore vote opinionscore opinion acr dcr os rawscore grade")
VAGUE_SCORE = _words("quality answer response value")
MEAN = _words("mos dmos mean meanscore meanrating meanopinionscore average avg")
SD = _words("sd std stdev stddev sos standarddeviation mosstd mossd stdmos sdmos dmosstd scorestd")
VARIANCE = _words("var variance")
TOTAL = _words("n ctotal total totalnumberratings nratings numratings nvotes numvotes totalvotes count votes ratings")
GROUP = _words("country lab laboratory panel group nationality")
COUNTRY = _words("country countrycode countryname nationality nation")
EXPERIMENT = _words("exp experiment experimentid dataset study")
QUESTION = _words("ratingtype scale scaletype scaleid question questionid attribute dimension")
TRAINING = _words("istraining training practice ispractice")
PERSONAL = _words("""
    ip ipaddress ipaddr clientip userip remoteaddr city region email emailaddress mail useremail phone
    address postcode zip zipcode firstname lastname fullname latitude longitude""")
_OTHER_STATISTICS = _words("ci ci95 95ci cilow cihigh confidenceinterval se sem stderr median sum zscore moszscore vos")
STATISTIC = MEAN + SD + VARIANCE + TOTAL + _OTHER_STATISTICS
_OTHER_DESCRIPTIONS = _words("""
    index idx no nr number order row trial session width height size mp fps duration psnr ssim vmaf
    set split fold age gender sex year date time timestamp camera type category comment comments notes""")
DESCRIPTIVE = STIMULUS + SOURCE + TREATMENT + ROW_LABEL + GROUP + EXPERIMENT + PERSONAL + _OTHER_DESCRIPTIONS
CLOSING_ROW = _words("total totals grandtotal sum mean average avg mos sd std stdev median")

# Words that hint at a role as one part of a longer name, such as subjID or dist_name.
STIMULUS_WORDS = _words("""
    stimulus stimuli stim image images img picture pic photo video vid clip file filename item pvs dist distorted
    audio wav utterance utt sound word sentence face url""")
REFERENCE_WORDS = _words("ref reference original source src pristine")
RATER_WORDS = _words("""
    rater subject subj sub sbj participant pp ppt pid worker observer obs user tester viewer annotator listener
    assessor judge respondent evaluator reviewer voter grader expert person""")
SCORE_WORDS = _words("score scores rating ratings vote votes mark marks grade opinion response resp answer judgment")
PEOPLE_WORDS = _words(
    "age sex gender male female handedness hand education schooling language ethnicity race expertise"
)
TIME_WORDS = _words("time timestamp date rt duration seconds sec ms elapsed latency click submit started")
REPEAT_WORDS = _words("repeat repetition rep reps retest replicate session run round block pass trial day presentation")
ORDER_WORDS = _words("order index idx no nr num number position row page")
QUESTION_WORDS = _words("question attribute dimension task trait judgment judgement criterion aspect measure metric")
QUALITIES = _words("""
    quality overall sharpness brightness contrast colorfulness colourfulness color colour noise noisiness blur exposure
    composition aesthetic aesthetics beauty valence arousal dominance liking familiarity naturalness realism alignment
    attractiveness attractive trustworthy complexity clarity loudness similarity intelligibility confidence difficulty
    psnr ssim vmaf lpips niqe brisque""")

_MEDIA = re.compile(
    r"\.(jpe?g|png|bmp|tiff?|webp|gif|avif|heic|mp4|avi|mkv|mov|webm|yuv|y4m|wav|flac|mp3|ogg)(\?\S*|'\])?$",
    re.IGNORECASE,
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")  # capitals, a word in camel case, or digits
_LEADING_ACRONYM = re.compile(r"(D?MOS|STD|SD)(?=[a-z]{2})")  # MOSfull is not MO and Sfull
_PREFIX_OR_UNIT = re.compile(r"^(?:input|answer|output)[.:]|(?<=[^\s])\s*[(\[][^(\[]*[)\]]$")
_PUNCTUATION = re.compile(r"[\W_]")


def is_media(text: str) -> bool:
    """Whether a text names a file of a picture, a video or a sound."""
    return bool(_MEDIA.search(text[-_MAX_URL_TAIL:]))


def words(name: str) -> tuple[str, ...]:
    """The parts of a name, in lower case.

    >>> words("SUBJID"), words("MOSfull"), words("V.Mean_2")
    (('subj', 'id'), ('mos', 'full'), ('v', 'mean', '2'))
    """
    text = name[:_MAX_NAME_LENGTH].replace("#", " n ")
    text = _LEADING_ACRONYM.sub(r"\1 ", text)
    parts = tuple(word.casefold() for word in _WORD.findall(text))
    if len(parts) == 1 and parts[0].endswith("id"):
        owner = parts[0].removesuffix("id")
        if owner in RATER_WORDS or owner in STIMULUS_WORDS:
            return owner, "id"
    return parts


def has_word(name: str, *vocabularies: Sequence[str]) -> bool:
    """Whether a part of the name is in one of the vocabularies."""
    parts = set(words(name))
    return any(not parts.isdisjoint(vocabulary) for vocabulary in vocabularies)


def stem(name: str) -> str:
    """A name without its numbers, which is what numbered columns share.

    >>> stem("Rater #12")
    'rater'
    """
    parts = words(name.replace("#", ""))
    return "".join(word for word in parts if not word.isdigit())


def key(name: str) -> str:
    """A column's name without case, punctuation, a closing unit or a platform's prefix.

    >>> key("Answer.Rating (1-5)"), key("#ratings 1")
    ('rating', 'nratings1')
    """
    text = unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH])
    text = text.casefold().strip()
    text = _PREFIX_OR_UNIT.sub("", text)
    return _PUNCTUATION.sub("", text.replace("#", "n"))


def match_name(name: str, names: Sequence[str]) -> int | None:
    """Find the column a user means: the exact name, or else the only one with the same key."""
    if name in names:
        return names.index(name)
    keys = [key(other) for other in names]
    wanted = key(name)
    if wanted and keys.count(wanted) == 1:
        return keys.index(wanted)
    return None


def is_personal(name: str) -> bool:
    """Whether a column of this name holds personal data."""
    spelling = key(name)
    return spelling in PERSONAL or spelling.endswith(("email", "ipaddress"))
