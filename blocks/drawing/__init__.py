"""Block diagrams as pictures: graph → sketch → arrangement → placement → routes → canvas."""
