package node

import (
	"context"

	"github.com/fnsrelay/fnsrelay/internal/mail/areafix"
	"github.com/fnsrelay/fnsrelay/internal/mail/toss"
	"github.com/fnsrelay/fnsrelay/internal/replica/change"
)

// Carries is Areas.Carries.
func (n *Node) Carries(a change.Area) bool { return n.Areas.Carries(a) }

// ReviewBootstrap is Bootstrap.Review.
func (n *Node) ReviewBootstrap() error { return n.Bootstrap.Review() }

// TrustStore is Bootstrap.Skip.
func (n *Node) TrustStore() error { return n.Bootstrap.Skip() }

// Expire is Maintenance.Expire.
func (n *Node) Expire() error { return n.Maintenance.Expire() }

// TossInbounds is Inbounds.Toss.
func (n *Node) TossInbounds(ctx context.Context) (toss.Report, error) { return n.Inbounds.Toss(ctx) }

// PreviewInbounds is Inbounds.Preview.
func (n *Node) PreviewInbounds(ctx context.Context, tosser *toss.Tosser) (toss.Report, error) {
	return n.Inbounds.Preview(ctx, tosser)
}

// Stuck is Inbounds.Stuck.
func (n *Node) Stuck() (stuck, strays []string) { return n.Inbounds.Stuck() }

// AreaFix is Link.AreaFix.
func (n *Node) AreaFix(link *Link) *areafix.Client { return link.AreaFix.Client }

// AskHub is AreaFix.Submit.
func (n *Node) AskHub(ctx context.Context, link *Link, commands []string) error {
	return link.AreaFix.Submit(ctx, commands)
}

// Subscription is AreaFix.Subscription.
func (n *Node) Subscription(link *Link, rescan areafix.Rescan) ([]string, error) {
	return link.AreaFix.Subscription(rescan)
}
