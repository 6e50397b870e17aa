"""R's random stream, blocks of bootstrap draws, and running them on cores or a cluster."""
