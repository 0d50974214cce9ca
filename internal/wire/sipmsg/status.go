package sipmsg

// Status is a response's status code.
type Status int

// The status codes that MCPTT sends.
const (
	Trying                   Status = 100
	Ringing                  Status = 180
	SessionProgress          Status = 183
	OK                       Status = 200
	MovedTemporarily         Status = 302
	BadRequest               Status = 400
	Forbidden                Status = 403
	NotFound                 Status = 404
	MethodNotAllowed         Status = 405
	RequestTimeout           Status = 408
	ConditionalRequestFailed Status = 412
	RequestEntityTooLarge    Status = 413
	UnsupportedMediaType     Status = 415
	BadExtension             Status = 420
	SessionIntervalTooSmall  Status = 422
	IntervalTooBrief         Status = 423
	BadInfoPackage           Status = 469
	TemporarilyUnavailable   Status = 480
	DoesNotExist             Status = 481
	LoopDetected             Status = 482
	TooManyHops              Status = 483
	BusyHere                 Status = 486
	RequestTerminated        Status = 487
	NotAcceptableHere        Status = 488
	BadEvent                 Status = 489
	RequestPending           Status = 491
	ServerInternalError      Status = 500
	NotImplemented           Status = 501
	ServiceUnavailable       Status = 503
	VersionNotSupported      Status = 505
)

var phrases = map[Status]string{
	Trying: "Trying", Ringing: "Ringing", SessionProgress: "Session Progress", OK: "OK",
	MovedTemporarily: "Moved Temporarily", BadRequest: "Bad Request", Forbidden: "Forbidden", NotFound: "Not Found",
	MethodNotAllowed: "Method Not Allowed", RequestTimeout: "Request Timeout",
	ConditionalRequestFailed: "Conditional Request Failed", RequestEntityTooLarge: "Request Entity Too Large",
	UnsupportedMediaType: "Unsupported Media Type", BadExtension: "Bad Extension",
	SessionIntervalTooSmall: "Session Interval Too Small", IntervalTooBrief: "Interval Too Brief",
	TemporarilyUnavailable: "Temporarily Unavailable", DoesNotExist: "Call/Transaction Does Not Exist",
	LoopDetected: "Loop Detected", TooManyHops: "Too Many Hops", BusyHere: "Busy Here",
	RequestTerminated: "Request Terminated", NotAcceptableHere: "Not Acceptable Here", BadEvent: "Bad Event",
	RequestPending: "Request Pending", ServerInternalError: "Server Internal Error", NotImplemented: "Not Implemented",
	ServiceUnavailable: "Service Unavailable", VersionNotSupported: "Version Not Supported",
	BadInfoPackage: "Bad Info Package", 600: "Busy Everywhere", 603: "Decline",
}

// Phrase returns the usual reason phrase.
func (s Status) Phrase() string {
	if phrase, ok := phrases[s]; ok {
		return phrase
	}
	return "Refused"
}

// Final reports whether the status ends a transaction.
func (s Status) Final() bool { return s >= 200 }

// Success reports whether the status is 2xx.
func (s Status) Success() bool { return s >= 200 && s < 300 }
