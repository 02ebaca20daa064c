package binkp

import "time"

// limits bound what a peer can make us hold or wait for. They are values,
// rather than constants, so that tests can shrink them. docs/internals/binkp.md lists
// them.
type limits struct {
	fileSize     int64 // of one received file
	waitingBytes int64 // of mail in one link's inbound
	otherBytes   int64 // of files that are not mail
	partials     int   // interrupted files kept for one link
	partialAge   time.Duration
	checkpoint   int64 // bytes of a long file between two syncs

	pendingLogins int // connections that have not logged in
	login         time.Duration
	firstByte     time.Duration // for telling TLS from a caller who waits for our greeting
	freeGuesses   int           // failed logins from one host before it is slowed
	guessDelay    time.Duration

	idle         time.Duration // silence that ends an ordinary session
	keptOpenIdle time.Duration
	keepAlive    time.Duration
	linger       time.Duration // how long closing a connection waits for the peer
	rescan       time.Duration // how often the outbound is read for other programs' mail

	poll       time.Duration // between calls when there is no mail
	firstRetry time.Duration // the first pause after a failure
	busyRetry  time.Duration // the first pause after M_BSY
	quickRetry time.Duration // the longest pause when the peer is restarting
	slowRetry  time.Duration // the longest pause after any other failure
}

var defaultLimits = limits{
	fileSize:     256 << 20,
	waitingBytes: 1 << 30,
	otherBytes:   256 << 20,
	partials:     4,
	partialAge:   14 * 24 * time.Hour,
	checkpoint:   1 << 20,

	pendingLogins: 128,
	login:         30 * time.Second,
	firstByte:     3 * time.Second,
	freeGuesses:   5,
	guessDelay:    time.Second,

	idle:         5 * time.Minute,
	keptOpenIdle: time.Minute,
	keepAlive:    15 * time.Second,
	linger:       500 * time.Millisecond,
	rescan:       2 * time.Second,

	poll:       time.Minute,
	firstRetry: 50 * time.Millisecond,
	busyRetry:  time.Second,
	quickRetry: 2 * time.Second,
	slowRetry:  time.Minute,
}

const (
	maxLoginFrames = 100
	maxNameLength  = 255
	maxOfferLength = 2048 // of an M_FILE that we repeat in order to skip it
	maxPeerText    = 200  // bytes of the peer's text in a log line or an error

	// sendWindow is how many files may be sent and not yet answered.
	sendWindow = 32
	// urgentWindow is how many more may be, if they are urgent.
	urgentWindow = 32
	// maxRewinds is how often a peer may ask for one file in a session.
	maxRewinds = 16
	// maxRetry is the longest that a peer's RETRY keeps us from calling.
	maxRetry = 24 * time.Hour
	// maxRequests is how many of our M_GETs a peer may leave open.
	maxRequests = 1024
	// rememberedFiles is how many received files are recognised if their M_GOT was lost.
	rememberedFiles = 256
	// minCharge is what a file counts for at least, which bounds the number of files.
	minCharge = 64 << 10
)
