"""One table of how well and how fast linecause names causes, beside a saved earlier run.

    python -m benchmarks.scorecard [--only SECTION ...] [--match TEXT] [--scale 0.25] [--failures]

| File | Job |
|---|---|
| `sections` | Lists the rows. Add a row or a section here |
| `rows` | Says what a row, a measure and a section are |
| `measures`, `ranking` | Judge a diagnosis against the truth of its line |
| `recipes`, `random_lines`, `effect_size` | Draw a line at random, build it, and size its cause |
| `plans`, `designs` | Draw the plan of an experiment, and simulate its effects |
| `hard_episodes` | Plants shifts that are offset, linger or ripple |
| `cases`, `timing` | Run files with known answers, and time the fit on real files |
| `running`, `records` | Run the rows on all cores, and store each run's outcome |
| `comparison`, `table` | Test the differences from the saved run, and print them |

To look at one run that `--failures` lists:

    from benchmarks.scorecard.sections import find_row

    row = find_row("no-cause/random: a trend")
    line = row.build(0, 17)  # The seed and the run.
    result = row.fit(line)
"""
