"""Power and brightness over all that shows, as set by hand, by the schedule and by a desk.

sun and timetable work out what the schedule wants, settings weighs that against the hand and the desk, master acts on
the result, and report puts it into words.
"""
