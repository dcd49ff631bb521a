#!/usr/bin/env bash
# Runs a step of action.py. setup-python names its Python's library folder only when it may change
# the job's environment, and in a container that Python does not find the folder by itself.
if [ "${RUNNER_OS:-}" = Linux ]; then
    export LD_LIBRARY_PATH="${PYTHON%/bin/*}/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
fi
exec "$PYTHON" -I "$GITHUB_ACTION_PATH/.ci/action.py" "$1"
