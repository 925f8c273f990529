//! How any task sends SIP: a handle to the thread that owns the proxy.

use std::sync::{Arc, OnceLock};

use esrp_sip::{Listener, Message, Move, Plan, RequestId};
use tokio::sync::{mpsc, oneshot};

const MAX_WAITING: usize = 16_384;

pub(crate) enum Order {
    Request(Plan, oneshot::Sender<Message>),
    Respond(RequestId, Message),
    Follow(Move),
    /// We have ended the call with this `Call-ID` ourselves.
    HungUp(String),
    /// Only shows that the thread turns.
    Ping(oneshot::Sender<()>),
    /// Take up the services that are now in force.
    Reload(oneshot::Sender<()>),
    /// Tell how many requests have a transaction.
    Transactions(oneshot::Sender<usize>),
    /// Tell how many calls wait for a final response.
    Unanswered(oneshot::Sender<usize>),
    /// Refuse those calls and all that come, and tell how many are not yet recorded.
    Abandon(oneshot::Sender<usize>),
}

/// It is dead until the SIP thread connects it, which in a command that only looks is never.
#[derive(Clone, Default)]
pub(crate) struct Line(Arc<OnceLock<(mpsc::Sender<Order>, Vec<Listener>)>>);

impl Line {
    /// For the SIP thread: the orders that it must carry out.
    pub(crate) fn connect(&self, listeners: Vec<Listener>) -> mpsc::Receiver<Order> {
        let (sender, orders) = mpsc::channel(MAX_WAITING);
        self.0.get_or_init(|| (sender, listeners));
        orders
    }

    /// The listeners with the ports really bound; none while the line is dead, or in a rehearsal.
    pub(crate) fn listeners(&self) -> &[Listener] {
        self.0
            .get()
            .filter(|_| !crate::explain::is_rehearsal())
            .map_or(&[], |(_, listeners)| listeners)
    }

    /// Sends a request that has no `Via` yet, and gives its final response: one of the proxy's
    /// making if nobody answers, and `None` if the line is dead or full.
    pub(crate) async fn request(&self, plan: Plan) -> Option<Message> {
        let (reply, response) = oneshot::channel();
        self.0.get()?.0.try_send(Order::Request(plan, reply)).ok()?;
        response.await.ok()
    }

    /// Waits until the SIP thread has answered an order. `None` if the line is dead.
    pub(crate) async fn ask<T>(&self, order: fn(oneshot::Sender<T>) -> Order) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.0.get()?.0.send(order(reply)).await.ok()?;
        answer.await.ok()
    }

    /// Orders are carried out in the order given. It is lost if the line is dead or full.
    pub(crate) fn tell(&self, order: Order) {
        if let Some((orders, _)) = self.0.get() {
            let _ = orders.try_send(order);
        }
    }

    /// Tells the proxy where a party has moved to.
    pub(crate) fn follow(&self, moved: Move) {
        self.tell(Order::Follow(moved));
    }

    /// Answers a request.
    pub(crate) fn respond(&self, id: RequestId, response: Message) {
        self.tell(Order::Respond(id, response));
    }
}
