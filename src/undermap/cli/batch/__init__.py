"""One job on many inputs. Each is a run of the ordinary command, so its results are the same."""
