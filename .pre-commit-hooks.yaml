- id: enhance-check
  name: enhance (check)
  description: Fail if a picture is dark, flat or tinted. Changes nothing.
  entry: enhance auto --check --update
  args: ["--"]
  language: python
  files: &pictures (?i)\.(jpe?g|png|webp|avif|tiff?)$
  # One process uses every core.
  require_serial: true

- id: enhance
  name: enhance
  description: Correct dark, flat or tinted pictures in place, each only once.
  entry: enhance auto --in-place --update
  args: ["--"]
  language: python
  files: *pictures
  # Without this, pre-commit hides the warnings of a run that passes.
  verbose: true
  # A second process would find the record locked.
  require_serial: true
