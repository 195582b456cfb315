import re

SAMPLE = re.compile(r"(\w+)(?:\{(.*)\})? (\S+)")
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')


class Metrics:
    """One scrape of /metrics."""

    def __init__(self, text):
        self.text = text
        self.samples = []
        for line in text.splitlines():
            if line and not line.startswith("#"):
                match = SAMPLE.fullmatch(line)
                assert match, f"not a sample: {line!r}"
                name, labels, value = match.groups(default="")
                self.samples.append((name, dict(LABEL.findall(labels)), float(value)))

    def __contains__(self, name):
        return any(sample == name for sample, _, _ in self.samples)

    def value(self, name, **labels):
        """The sum of the samples that have these labels. A missing series fails the test."""
        values = self.values(name, **labels)
        assert values, f"there is no series {name}{labels}"
        return sum(values)

    def values(self, name, **labels):
        """The value of each sample that has these labels."""
        wanted = {key: str(value) for key, value in labels.items()}.items()
        return [
            value for sample, has, value in self.samples if sample == name and wanted <= has.items()
        ]
