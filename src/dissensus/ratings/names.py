"""The usual names of columns. Within a role, earlier names are preferred."""

import re
import unicodedata
from collections.abc import Sequence


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


STIMULUS = _words("""
    stimulus stimulusname stimuli imagename imgname image img filename imagefile file videoname distimg disturl
    imageurl imagepath imgpath filepath path video picture photo clip pvs pvsname stim stimulusid imageid imgid
    videoid pvsid stimid assetid item itemid sample sequence url""")
CONDITION = _words("condition conditionid hrc hrcid ratingstimulus system")
SOURCE = _words("src srcid source content contentid scene trialid reference refimg refurl ref")
CONTENT = _words("source src srcid content scene reference ref refimg")  # among the columns that describe stimuli
TREATMENT = (*CONDITION, *_words("distortion distortiontype level codec bitrate crf qp resolution method algorithm"))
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
STATISTIC = (
    *MEAN, *SD, *VARIANCE, *TOTAL,
    *_words("ci ci95 95ci cilow cihigh confidenceinterval se sem stderr median sum zscore moszscore vos"),
)  # fmt: skip
DESCRIPTIVE = (
    *STIMULUS, *SOURCE, *TREATMENT, *ROW_LABEL, *GROUP, *EXPERIMENT, *PERSONAL,
    *_words("""index idx no nr number order row trial session width height size mp fps duration psnr ssim vmaf
        set split fold age gender sex year date time timestamp camera type category comment comments notes"""),
)  # fmt: skip
CLOSING_ROW = _words("total totals grandtotal sum mean average avg mos sd std stdev median")


def key(name: str) -> str:
    """A column's name without case, punctuation, a closing unit or MTurk's prefixes.

    >>> key("Answer.Rating (1-5)"), key("#ratings 1")
    ('rating', 'nratings1')
    """
    text = unicodedata.normalize("NFKC", name[:200]).casefold().strip()
    text = re.sub(r"^(input|answer)\.|(?<=[^\s])\s*[(\[][^(\[]*[)\]]$", "", text)
    return re.sub(r"[\W_]", "", text.replace("#", "n"))


def match_name(name: str, names: Sequence[str]) -> int | None:
    """Find the column a user means: the exact name, or else the only one with the same key."""
    if name in names:
        return names.index(name)
    alike = [index for index, other in enumerate(names) if key(other) and key(other) == key(name)]
    return alike[0] if len(alike) == 1 else None


def is_personal(name: str) -> bool:
    return key(name) in PERSONAL or key(name).endswith(("email", "ipaddress"))
