from mitigation_fixtures import distribution, plan, schedule  # noqa: F401
