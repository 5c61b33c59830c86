# Your own study. The keys from `stimulus` to `encoding` are needed only where a file is ambiguous.
# Each of those is the twin of a flag of `analyze`.

# The ratings: a file, or a list of files.
ratings: null
# The folder of the rated images.
images: null
# For a preset: the folder that its download unpacks to.
root: null
# A published data set whose layout is known. `data=NAME` sets it.
preset: null

# The column, or the columns, that name the stimulus.
stimulus: null
# The column, or the columns, that name the rater.
rater: null
# The column of single ratings, or of lists of them.
score: null
# The columns of a wide table that hold votes: a list, a pattern, or a range such as `user1:user20`.
votes: null
# The columns that count the votes for each score, or one column that lists the counts.
counts: null
# In a summary table, the column of each stimulus's mean.
mean: null
# In a summary table, the column of its standard deviation.
sd: null
# In a summary table, the column of its variance.
variance: null
# The column of the number of ratings that a row stands for.
count: null
# The first row is data. The columns are then called 1, 2, 3 and so on.
no_header: false
# The words that stand for the scores, from the lowest: `[WORD,WORD,...]`.
levels: null
# The column of countries, labs or panels. The model then predicts each group's distribution.
group: null
# The lowest and the highest possible score: `[MIN,MAX]`.
scale: null
# A mark for no answer, beside blank and NA.
missing: null
# The lowest score is the best, so the scale is mirrored.
reverse: false
# The table's form: `long`, `wide`, `histogram` or `summary`.
form: null
# A wide table has one row a rater.
raters_in_rows: false
# Keep the rows with `COL=VALUE`, or drop those with `COL!=VALUE`.
where: null
# Columns to leave out.
ignore: null
# The sheet, archived file or array. A pattern joins several.
sheet: null
# Which of several tables that stand one below the other, counted from 1.
table: null
# The code page of a file that is not Unicode.
encoding: null
# A second table with one row a stimulus, and columns such as its scene.
stimuli: null
# How each rater's votes are normalised for VOS: `zscore`, `bias` or `none`.
normalise: zscore
# With `true`, flagged raters are removed. With `bt500`, those whom ITU-R BT.500 rejects.
screen: false
# Pool all but this many of the largest groups as Other.
max_groups: null
# Pool the groups with fewer ratings than this as Other.
min_group_ratings: 0

# The column that names each image's scene. Images that share a value stay in one set of every split.
content: null

# Images with a longer side are shrunk to this. With `null`, it is the size of the study's images, up to 2,048.
size: null
# Crop the central square of each image, and resize it to `size`.
square: false

# The images in one process's batch. It is also the most images whose features are computed together.
batch_size: 16
# The processes that decode images for fine-tuning. With `null`: up to 8 with a CUDA GPU on Linux, and otherwise none.
num_workers: null
