"""The paper's table and figures, and those that go beyond it. Each module's `make` writes its files."""
