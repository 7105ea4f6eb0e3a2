# The same checks as CI's. `pre-commit install` makes each commit run them.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and clang-format
        entry: scripts/lint
        language: script
        types_or: [python, pyi, c++, toml]
        pass_filenames: false
