from fffcirq._support.views import significant


def test_everyday_numbers_take_no_exponent():
    values = 0.012345, 99.96, 999.6, 12345, 2.5e9
    assert [significant(x) for x in values] == ["0.0123", "100", "1,000", "12,300", "2.5e+09"]
    assert significant(100.0, 2) == "100"
