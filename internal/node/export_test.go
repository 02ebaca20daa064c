package node

import "github.com/fnsrelay/fnsrelay/internal/mail/receipt"

func (n *Node) Serves(w receipt.Target) (bool, error) { return n.responder.Content.Serves(w) }
