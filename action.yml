name: enhance
description: Mend a folder of pictures, redo only what changed, and sum the run up.
inputs:
  arguments:
    description: What follows `enhance`. Quotes group words, and nothing is expanded.
    required: true
  cache:
    description: The output folder to keep between runs, as given to -o with --update.
    default: ""
  extras:
    description: Extras to install, with commas between them, such as heif,pdf.
    default: ""
  python-version:
    description: The Python that runs it. The job's own Python stays as it is.
    default: "3.13"
runs:
  using: composite
  steps:
    - id: python
      uses: actions/setup-python@v7
      with:
        python-version: ${{ inputs.python-version }}
        update-environment: false
    # A branch or a tag can move, so the installation goes by the content of this commit.
    - id: source
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        EXTRAS: ${{ inputs.extras }}
        ARGUMENTS: ${{ inputs.arguments }}
        CACHE: ${{ inputs.cache }}
        MATRIX: ${{ toJSON(matrix) }}
      run: 'bash "$GITHUB_ACTION_PATH/.ci/action.sh" key'
    - id: installation
      uses: actions/cache/restore@v6
      with:
        path: ${{ steps.source.outputs.home }}
        key: enhance-installation-${{ steps.source.outputs.key }}
    - if: steps.installation.outputs.cache-hit != 'true'
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        EXTRAS: ${{ inputs.extras }}
      run: 'bash "$GITHUB_ACTION_PATH/.ci/action.sh" install'
    - if: steps.installation.outputs.cache-hit != 'true'
      uses: actions/cache/save@v6
      with:
        path: ${{ steps.source.outputs.home }}
        key: enhance-installation-${{ steps.source.outputs.key }}
    - id: outputs
      if: inputs.cache != ''
      uses: actions/cache/restore@v6
      with:
        path: ${{ inputs.cache }}
        key: enhance-outputs-${{ steps.source.outputs.call }}-${{ github.run_id }}-${{ github.run_attempt }}
        restore-keys: enhance-outputs-${{ steps.source.outputs.call }}-
        # An older copy must not be laid over what an earlier step of this job has just made.
        lookup-only: ${{ steps.source.outputs.has-record }}
    - shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        EXTRAS: ${{ inputs.extras }}
        ARGUMENTS: ${{ inputs.arguments }}
      run: 'bash "$GITHUB_ACTION_PATH/.ci/action.sh" run'
    # One bad picture fails the job, and must not cost the work on the others.
    - if: always() && steps.outputs.outcome == 'success'
      uses: actions/cache/save@v6
      with:
        path: ${{ inputs.cache }}
        key: ${{ steps.outputs.outputs.cache-primary-key }}
