"""The data steps on Apache Spark, for graphs beyond one machine. It needs the extra `[spark]`.

Start at `staging.stage_on_spark`. `reading` parses the input on the executors, `engine` runs the
SQL of `loader.fragments.sql` over Parquet files, and `writer` sends each site its quads.
"""
