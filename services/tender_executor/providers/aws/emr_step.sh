#!/bin/bash
# Runs a task on an EMR cluster's primary node:
#
#     emr_step.sh FOLDER_URL HDFS_URL PAUSE_SECONDS apart|in_place COMMAND...
#
# Hadoop and Spark see only HDFS and this node's disk. Their S3 clients probe a path's parents and
# keys that do not exist, and the nodes' role may ask about nothing outside the cluster's folder.
set -o pipefail
folder=$1 hdfs=$2 pause_seconds=$3 way=$4
shift 4
export LC_ALL=C.UTF-8 TZ=UTC PYTHONUTF8=1 top=$PWD

copy() { aws s3 cp --only-show-errors "$@"; }

# The command reads one folder on HDFS and writes another.
apart() {
  hdfs dfs -put input "$hdfs/input"
  rm -r input
  "$@"
  hdfs dfs -mkdir -p "$hdfs/output" # That a task wrote nothing is for the executor to judge.
  hdfs dfs -get "$hdfs/output" "$output"
  copy --recursive "$output" "$folder/output/"
}

# The command works among its inputs, and adds to them. To Python a relative path is on this disk,
# and to Spark it is in its home on HDFS, so they lie in both.
in_place() {
  (cd input && find . -type f -print0) >given
  hdfs dfs -put input "$hdfs/hadoop"
  (cd input && "$@")
  hdfs dfs -get "$hdfs/hadoop" "$output"
  for each in input "$output"; do
    (cd "$each" && xargs -0 rm -f) <given
    copy --recursive "$each" "$folder/output/"
  done
}

work() {
  set -e
  mkdir input
  copy --recursive "$folder/code/" code
  copy --recursive "$folder/input/" input
  [ ! -e code/python ] || chmod +x code/python
  hdfs dfs -mkdir -p "$hdfs"
  output=$(mktemp -d "$PWD/results.XXXXXX")/output
  "$way" "$@"
  [ ! -s stdout.txt ] || copy stdout.txt "$folder/stdout.txt"
}

# EMR's own copy of the log may come minutes after the step has failed. The end is also sent while
# the task runs, because a cluster that is stopped or lost gets no last word.
: >step.log
(work "$@" 2>&1 | tee step.log >&2) &
job=$!
until timeout "$pause_seconds" tail --pid="$job" --sleep-interval=0.1 -f /dev/null; do
  touch /emr/metricscollector/isbusy 2>/dev/null # Work outside YARN could pass for idleness.
  tail -c 1M step.log | copy - "$folder/logs/step.log"
done
wait "$job" && exit
status=$?
copy step.log "$folder/logs/step.log"
exit "$status"
