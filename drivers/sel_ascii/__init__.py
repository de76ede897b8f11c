"""The ASCII port of SEL relays."""
