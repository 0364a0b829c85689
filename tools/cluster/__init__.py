"""Three Matcher servers and their store on loopback, for people, tests and benchmarks.

    with PostgresCluster(program, folder) as cluster:
        cluster.servers[0].stop(signal.SIGKILL)
        cluster.servers[0].start()
"""
