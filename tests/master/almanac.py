"""Sun times published by the Astronomical Applications Department of the U. S. Naval Observatory.

These are rows of its tables for one year, "Rise and Set for the Sun" and "Civil Twilight", which are in the public
domain. They were taken from copies that other projects keep. Each row is a day of the month, and then a morning and an
evening time for each month, in standard time.
"""

# ruff: noqa: E501

from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np


class Table(NamedTuple):
    zone: str
    place: tuple[float, float]
    year: int
    hours_west: int
    rows: str

    def events(self, evening):
        """By the day of the year, as seconds since 1970."""
        zone, found = timezone(timedelta(hours=-self.hours_west)), {}
        for day, *times in map(str.split, self.rows.strip().splitlines()):
            for month, text in enumerate(times[evening::2], 1):
                at = datetime(self.year, month, int(day), int(text[:2]), int(text[2:]), tzinfo=zone)
                found[at.toordinal()] = at.timestamp()
        return dict(sorted(found.items()))

    def event(self, day, evening):
        """Between two rows, in a straight line."""
        events = self.events(evening)
        return float(np.interp(day.toordinal(), list(events), list(events.values())))


SAN_FRANCISCO = Table("America/Los_Angeles", (37 + 46 / 60, -122 - 26 / 60), 2012, 8, """
01 0725 1701 0714 1733 0640 1804 0554 1833 0513 1901 0449 1926 0452 1935 0514 1918 0540 1838 0606 1752 0636 1710 0707 1651
11 0725 1710 0704 1744 0626 1814 0540 1842 0503 1910 0447 1932 0458 1933 0522 1907 0549 1823 0615 1737 0646 1701 0715 1651
21 0722 1721 0653 1755 0611 1823 0526 1852 0455 1918 0448 1935 0505 1927 0531 1854 0557 1807 0625 1723 0657 1654 0722 1655
28 0717 1729 0643 1802 0600 1830 0517 1858 0451 1924 0451 1936 0510 1921 0537 1844 0603 1756 0632 1715 0704 1652 0724 1659
""")  # fmt: skip

FREDONIA_ARIZONA = Table("America/Phoenix", (36 + 57 / 60, -112 - 31 / 60), 2023, 7, """
01 0743 1724 0733 1755 0701 1824 0616 1852 0536 1919 0512 1944 0514 1954 0535 1937 0601 1859 0625 1814 0654 1733 0724 1714
11 0743 1733 0723 1806 0647 1834 0602 1901 0526 1928 0510 1950 0520 1951 0544 1926 0609 1844 0634 1759 0704 1724 0733 1714
21 0740 1743 0711 1816 0632 1843 0548 1910 0518 1936 0511 1953 0527 1946 0552 1914 0617 1829 0643 1746 0715 1717 0739 1717
28 0736 1751 0702 1823 0622 1849 0539 1916 0514 1941 0513 1954 0532 1941 0558 1904 0623 1818 0650 1737 0722 1714 0742 1721
""")  # fmt: skip

BUFORD_GEORGIA = Table("America/New_York", (34 + 7 / 60, -84.0), 2016, 5, """
01 0742 1737 0734 1806 0704 1833 0623 1857 0546 1920 0525 1943 0528 1952 0548 1937 0610 1901 0631 1819 0656 1743 0724 1726
11 0742 1746 0725 1816 0651 1841 0609 1905 0537 1928 0524 1948 0533 1949 0555 1927 0617 1847 0638 1806 0705 1734 0732 1727
21 0740 1755 0715 1825 0638 1849 0557 1913 0530 1936 0525 1951 0540 1945 0602 1915 0624 1833 0647 1754 0715 1729 0738 1731
28 0736 1802 0707 1831 0628 1854 0549 1918 0527 1940 0527 1952 0545 1940 0607 1906 0629 1824 0653 1746 0721 1727 0741 1735
""")  # fmt: skip

JUNEAU_TWILIGHT = Table("America/Juneau", (58 + 18 / 60, -134 - 25 / 60), 2027, 9, """
15 0744 1631 0648 1736 0534 1840 0403 1955 0235 2115 0134 2223 0210 2156 0332 2030 0447 1857 0553 1732 0700 1624 0748 1558
""")  # fmt: skip
