package problem

// Code is a kind of problem. Codes are sent in node reports, so their values
// must not change. The table of sentences shows which fields of a Problem each
// one uses.
type Code string

// Reported is a problem of which only the sentence is known.
const Reported Code = "reported"

// Problems of the store and of the records in it.
const (
	StoreNew          Code = "store-new"
	StoreNewServing   Code = "store-new-serving"
	StoreStale        Code = "store-stale"
	StoreStaleServing Code = "store-stale-serving"
	FormerKey         Code = "former-key"
	ServerHoldsBack   Code = "server-holds-back"
	Unverified        Code = "unverified"
	UnlistedSigner    Code = "unlisted-signer"
	DelistedSigner    Code = "delisted-signer"
	WrongNetworkKey   Code = "wrong-network-key"
	Quarantined       Code = "quarantined"
	Expired           Code = "expired"
	ExpiringSoon      Code = "expiring-soon"
)

// Problems of timed records.
const (
	TimedHeld      Code = "timed-held"
	TimedOutranked Code = "timed-outranked"
	TimedRenewable Code = "timed-renewable"
	TimedDelisted  Code = "timed-delisted"
)

// Problems of links and of inbound mail.
const (
	LinkDown      Code = "link-down"
	LinkBacklog   Code = "link-backlog"
	LinkTwins     Code = "link-twins"
	LinkDisagrees Code = "link-disagrees"
	LinkSilent    Code = "link-silent"
	InboundStuck  Code = "inbound-stuck"
	InboundStrays Code = "inbound-strays"
	ForeignMail   Code = "foreign-mail"
	Netmail       Code = "netmail"
	PartsMissing  Code = "parts-missing"
)

// Problems of a mirror of records.
const (
	MirrorStalled      Code = "mirror-stalled"
	MirrorBlocked      Code = "mirror-blocked"
	MirrorUnfilled     Code = "mirror-unfilled"
	MirrorBehind       Code = "mirror-behind"
	MirrorHoldsBack    Code = "mirror-holds-back"
	MirrorAhead        Code = "mirror-ahead"
	MirrorUnknownFiles Code = "mirror-unknown-files"
)

// Problems of a source directory.
const (
	SourceFailed      Code = "source-failed"
	SourceUnconfirmed Code = "source-unconfirmed"
	SourceDeleted     Code = "source-deleted"
	SourceOutdated    Code = "source-outdated"
	SourceWithdrawn   Code = "source-withdrawn"
	SourceSubfolders  Code = "source-subfolders"
	SourceRefused     Code = "source-refused"
	SourceUnreadable  Code = "source-unreadable"
)

// Problems of a set.
const (
	SetStalled        Code = "set-stalled"
	SetNotOffered     Code = "set-not-offered"
	SetNotShown       Code = "set-not-shown"
	SetLeftovers      Code = "set-leftovers"
	HookFailed        Code = "hook-failed"
	ShownNotFetched   Code = "shown-not-fetched"
	ShownIncomplete   Code = "shown-incomplete"
	ShownFormerKey    Code = "shown-former-key"
	ReleaseUnusable   Code = "release-unusable"
	ReleaseIncomplete Code = "release-incomplete"
	ReleaseNotShown   Code = "release-not-shown"
)

// Reasons why the verdict on a node is unknown.
const (
	NeverReported     Code = "never-reported"
	ReportOverdue     Code = "report-overdue"
	KeyChanged        Code = "key-changed"
	AddressContested  Code = "address-contested"
	NodeTwins         Code = "node-twins"
	ClockAhead        Code = "clock-ahead"
	ClockBehind       Code = "clock-behind"
	Asleep            Code = "asleep"
	AgreesWithBehind  Code = "agrees-with-behind"
	NoRecentAgreement Code = "no-recent-agreement"
	DaemonStopped     Code = "daemon-stopped"
	NoPublisherHeard  Code = "no-publisher-heard"
)

// Reasons why a node is behind.
const (
	OwnProblems        Code = "own-problems"
	NeighbourDisagrees Code = "neighbour-disagrees"
	AreaDiffers        Code = "area-differs"
	VersionDiffers     Code = "version-differs"
	StartPassed        Code = "start-passed"
	ReleasePending     Code = "release-pending"
	EarlierRelease     Code = "earlier-release"
)

// Verdicts on nodes, as they appear among the problems of this one.
const (
	SelfBehind  Code = "self-behind"
	NodeBehind  Code = "node-behind"
	NodeUnknown Code = "node-unknown"
	MoreNodes   Code = "more-nodes"
)

const (
	storeNew     = "the store is new and has not caught up yet"
	storeStale   = "the store was restored or wiped and has not caught up yet"
	missesGet503 = " (a miss gets status 503 meanwhile)"
	staleRemedy  = ", so nothing in a mirror is undone; " +
		`let it reach a neighbour, toss a "pack --all", or run "fnsrelay verify --trust-store"`
)

// sentences has the wording of each code. Problem.field fills in the placeholders.
var sentences = map[Code]string{
	Reported: "${detail}",

	StoreNew:          storeNew,
	StoreNewServing:   storeNew + missesGet503,
	StoreStale:        storeStale + staleRemedy,
	StoreStaleServing: storeStale + missesGet503 + staleRemedy,
	FormerKey: "network ${subject} has ${count} ${detail} record${s} under a former key; " +
		"sign them again, or withdraw them",
	ServerHoldsBack: "the FNS server holds back ${names} until the update record that it announces arrives",
	Unverified:      "${count} record${s} waiting for a certificate",
	UnlistedSigner: "${count} withdrawal statement${s} signed by a key that is not in publisher_keys, " +
		`and not honoured; see "fnsrelay bad"`,
	DelistedSigner: "${count} withdrawal statement${s} signed by a key that is no longer in publisher_keys, " +
		`which a restored node would not take; run "fnsrelay withdraw --resign" on a publisher`,
	WrongNetworkKey: "the network_key of ${names} is not the key in its certificate; update or remove it",
	Quarantined:     `${count} item${s} set aside; see "fnsrelay bad"`,
	Expired:         "${count} record${s} expired, and still served",
	ExpiringSoon:    "${count} record${s} to expire within ${days} days",

	TimedHeld: "${count} timed record${s} due, but held back until ${detail}",
	TimedOutranked: "${count} timed record${s} will not be served, since a later signature is published: ${names}; " +
		`sign again and repeat "fnsrelay publish --at", or cancel`,
	TimedRenewable: "${count} timed record${s} will be outranked if the present version is renewed first: ${names}; " +
		`renew that now, and then sign again and repeat "fnsrelay publish --at"`,
	TimedDelisted: "${count} timed record${s} or cancellation${s} signed by a key that is no longer in publisher_keys, " +
		`which a new node would not take; run "fnsrelay withdraw --resign" on a publisher`,

	LinkDown:      "link ${label} is down: ${detail}",
	LinkBacklog:   "link ${label} has yet to take ${unsent}",
	LinkTwins:     "two machines log in as link ${label}: ${detail}; stop one, or give it an address of its own",
	LinkDisagrees: "link ${label}: ${detail}",
	LinkSilent:    "nothing has come from ${label} for ${duration}",
	InboundStuck:  "${names}",
	InboundStrays: "not named as mail is, and left alone: ${names}",
	ForeignMail:   "${count} packet${s} of other mail in ${subject}, for a tosser to read",
	Netmail:       `${count} netmail${s} from a person; read with "fnsrelay netmail"`,
	PartsMissing:  "${count} split record${s} waiting for more parts",

	MirrorStalled:   "mirror ${subject} is stalled: ${detail}",
	MirrorBlocked:   "mirror ${subject} cannot write or remove ${count} file${s}: ${names}",
	MirrorUnfilled:  "mirror ${subject} has yet to be filled",
	MirrorBehind:    "mirror ${subject} is ${count} change${s} behind",
	MirrorHoldsBack: "mirror ${subject} holds back ${names} until the update record that it announces arrives",
	MirrorAhead:     `mirror ${subject} has ${count} file${s} newer than this node's; see "fnsrelay verify"`,
	MirrorUnknownFiles: "mirror ${subject} has ${count} file${s} that fnsrelay does not know; " +
		`see "fnsrelay verify"`,

	SourceFailed: "source ${subject}: ${detail}",
	SourceUnconfirmed: "source ${subject} has lost ${count} file${s} at once, so none is withdrawn; " +
		`put them back, or run "fnsrelay withdraw --confirm"`,
	SourceDeleted: "source ${subject} has ${count} file${s} deleted but still published: ${names}",
	SourceOutdated: "source ${subject} has ${count} file${s} of which another version is served: ${names}; " +
		`copy that in, or sign with the UID that "fnsrelay publish" asks for`,
	SourceWithdrawn: "${count} file${s} withdrawn but still in source ${subject}: ${names}; " +
		`delete, or "fnsrelay publish FILE" to restore`,
	SourceSubfolders: "source ${subject} passes over records in subfolders: ${names}; " +
		"set subfolders = true, or move them up",
	SourceUnreadable: "source ${subject} has ${count} file${s} that the daemon cannot read: ${names}; " +
		"give its user permission, as with chmod a+r",
	SourceRefused: `source ${subject} has ${count} file${s} refused; "fnsrelay publish" on the directory says why`,

	SetStalled: "set ${subject} is stalled: ${detail}",
	SetNotOffered: "set ${subject} has no release, and no neighbour has that set; " +
		"check its name, and the [[set]] tables and areas of the neighbours",
	SetNotShown:     "set ${subject} has yet to show its first release",
	SetLeftovers:    "set ${subject} cannot remove an old tree, which still takes room; delete it by hand: ${detail}",
	HookFailed:      "on_release of set ${subject} failed, and will be run again: ${detail}",
	ShownNotFetched: "the mirror of set ${subject} shows release ${release}, which this node has yet to fetch again",
	ShownIncomplete: "set ${subject} shows release ${release}, but stores only ${percent}% of it; " +
		"a link will send the rest",
	ShownFormerKey:  "set ${subject} shows a release whose key is no longer listed; release it again",
	ReleaseUnusable: "release ${release} of set ${subject} cannot be used: ${detail}",
	ReleaseIncomplete: "set ${subject} has ${percent}% of release ${release}; " +
		`if no more comes, run "fnsrelay reconcile", or toss a "pack --all"`,
	ReleaseNotShown: "set ${subject} has yet to show release ${release}",

	NeverReported: "it has never reported",
	ReportOverdue: "no report since ${time}",
	KeyChanged: "it now reports under another key; " +
		`if it was set up anew, run "fnsrelay nodes forget ${node}" to accept that`,
	AddressContested: "${node} has this address too, under another key; " +
		`give it to one of them, and run "fnsrelay nodes forget" on one that is gone`,
	NodeTwins:         "two machines report under this address and key; stop one, or give it its own",
	ClockAhead:        "its clock is ${duration} ahead, so its reports cannot be dated",
	ClockBehind:       "its clock is ${duration} behind, so its reports cannot be dated",
	Asleep:            "it publishes only now and then, and has not been connected since ${time}",
	AgreesWithBehind:  "its digests agree with those of ${node}, which is behind",
	NoRecentAgreement: "its digests have not lately agreed with those of ${node}",
	DaemonStopped:     "the daemon is not running, so nothing comes or goes; start it",
	NoPublisherHeard:  "there is no recent word of a publisher",

	OwnProblems:        "${detail}",
	NeighbourDisagrees: "according to ${node}, ${detail}",
	AreaDiffers:        "${subject} differs from that of ${node} (${count} items against ${want})",
	VersionDiffers:     "${subject} differs from that of ${node} (they hold different versions)",
	StartPassed:        "its last report is from before ${time}, when ${subject} was due to change",
	ReleasePending:     "by its last report, it had yet to get all of the latest release in ${subject}",
	EarlierRelease:     "${subject} lacks release ${release}, which ${node} shows until the next one starts",

	SelfBehind:  "this node is behind: ${causes}",
	NodeBehind:  "node ${label} is behind: ${causes}",
	NodeUnknown: "node ${label} is unknown: ${causes}",
	MoreNodes:   `the same holds of ${count} more node${s}; see "fnsrelay nodes"`,
}
