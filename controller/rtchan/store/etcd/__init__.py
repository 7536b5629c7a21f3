"""The store in etcd, which several controllers share, and the election of their leader."""
